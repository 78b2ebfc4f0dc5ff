"""A run-time infrastructure for HLA federations, with IEEE 1516's names in snake case.

`fedserv` is the server's logic and `lrc` a federate's, and `protocol` is what they say to each
other. None of them touches a socket: `transport` does.
"""

from testbed.rti import exceptions
from testbed.rti.ambassador import RtiAmbassador
from testbed.rti.callbacks import FederateAmbassador, Interaction, Reflection
from testbed.rti.exceptions import RtiError
from testbed.rti.protocol.motions import ResignAction
from testbed.rti.server import Server

__all__ = [
    "FederateAmbassador",
    "Interaction",
    "Reflection",
    "ResignAction",
    "RtiAmbassador",
    "RtiError",
    "Server",
    "exceptions",
]

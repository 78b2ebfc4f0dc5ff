"""The logic of a FedServ: messages in, messages out, and no I/O.

After "A Scalable HLA RTI System based on Multiple-FedServ Architecture". Each FedServ serves one
*group* of federates, and has a link to every other FedServ. Three rules keep them in step:

- Memos between FedServs arrive in causal order (`mesh`).
- What all must agree on is in the `ledger`. It changes by motions, which the master puts in order.
- Everything else has one author, the federate's *home*, and goes straight to whoever needs it.
"""

from testbed.rti.fedserv.fedserv import FedServ

__all__ = ["FedServ"]

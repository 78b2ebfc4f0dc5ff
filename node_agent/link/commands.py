"""The bundle's `link` commands."""

import sys

import msgspec

from node_agent.link.shaper import shape
from testbed.wire.shaping import Shaping


def run(arguments: list[str]) -> object:
    match arguments:
        case ["shape"]:
            return shape(msgspec.json.decode(input(), type=Shaping))
    sys.exit("usage: link shape")

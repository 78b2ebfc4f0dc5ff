"""These tests boot virtual machines. `./run smoke` runs them."""

import os
import signal

import pytest
from support import ROOT

from controller.providers import provider_of
from controller.state import State
from testbed.errors import TestbedError
from testbed.files.inventory import Inventory


@pytest.fixture(scope="module", autouse=True)
def _machines_can_be_booted():
    give_up = pytest.fail if os.environ.get("CI") else pytest.skip
    try:
        provider_of(State.new(Inventory.load(ROOT / "inventory/vm.yaml"))).check()
    except TestbedError as obstacle:
        give_up(str(obstacle))
    # Being told to stop, or losing the terminal, must take the machines down as Ctrl-C does.
    stops = (signal.SIGTERM, signal.SIGHUP)
    handlers = {stop: signal.signal(stop, signal.default_int_handler) for stop in stops}
    yield
    for stop, handler in handlers.items():
        signal.signal(stop, handler)

"""The bundle's commands, run over SSH. Each reads JSON and prints one line of JSON."""

import sys
from pathlib import Path

import msgspec

from testbed.errors import TestbedError
from testbed.wire.setup import AgentConfig, Lease


def main() -> None:
    # Imported on need: pyroute2 would double the memory of an agent that never uses it.
    result: object
    try:
        match sys.argv[1:]:
            case ["start", folder]:
                from node_agent.daemon import start

                config, lease = msgspec.json.decode(input(), type=tuple[AgentConfig, Lease])
                result = start(Path(folder), config, lease)
            case ["link", *arguments]:
                from node_agent.link.commands import run

                result = run(arguments)
            case _:
                sys.exit("usage: start FOLDER | link ...")
    except TestbedError as error:
        sys.exit(str(error))
    print(f"\n{msgspec.json.encode(result).decode()}")


if __name__ == "__main__":
    main()

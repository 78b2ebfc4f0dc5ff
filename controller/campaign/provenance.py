"""All that someone needs to know to repeat a run."""

import platform
from importlib.metadata import version
from pathlib import Path

from controller.campaign.records import Provenance, Run
from controller.campaign.results import Results
from controller.links.ledger import in_force
from controller.state import State
from testbed.files.campaign import Campaign, PlannedRun

_LIBRARIES = ("testbed", "msgspec", "pyzmq", "psutil", "pyroute2", "numpy")


def provenance_of(
    run: Run, plan: PlannedRun, campaign: Campaign, state: State, results: Results
) -> Provenance:
    """Also copies the user's own files into the results."""
    contents = {str(file): campaign.files[file] for file in plan.settings.files}
    if plan.source is not None:
        contents[str(Path(plan.settings.workload.name).with_suffix(".py"))] = plan.source
    return Provenance(
        playbook=run.settings,
        inventory=in_force(state).dump(),
        seeds={"seed": plan.settings.seed, "repeat": plan.repeat},
        versions={"python": platform.python_version()} | {n: version(n) for n in _LIBRARIES},
        nodes={
            node: system | {"capacity": run.capacities.get(node)}
            for node, system in state.systems.items()
        },
        files={name: results.keep(name, content) for name, content in contents.items()},
    )

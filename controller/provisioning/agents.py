"""Making sure that every agent answers, and that none keeps a dead line to another."""

from collections.abc import Callable, Collection, Mapping

from controller import ssh
from controller.control import with_control
from controller.provisioning.survey import Job
from controller.state import State
from testbed.errors import some
from testbed.wire import orders


def rouse(
    state: State, jobs: Mapping[str, Job], started: Collection[str], say: Callable[[str], object]
) -> dict[str, str]:
    """Starts anew those that run but do not answer. Returns why any is silent even then."""
    heads = state.inventory.heads
    for tier in heads, [node for node in jobs if node not in heads]:  # orders pass through heads
        silent = _redial(state, tier)
        if frozen := [node for node in silent if node not in started]:
            say(f"restart the silent agent of {some(frozen)}")
            ssh.on_each(frozen, lambda node: _restart(state, node, jobs[node]))
            state.save()
            if tier is not heads:
                _redial(state, heads)
            silent = _redial(state, silent)
        if silent:
            return silent
    return {}


def _redial(state: State, nodes: Collection[str]) -> dict[str, str]:
    """A head keeps the line to itself, on which its answer comes."""
    keys = {node: state.keyrings[node].public for node in state.inventory.nodes}
    redials = {node: orders.Redial([keys[n] for n in keys if n != node]) for node in nodes}
    replies = with_control(state, lambda control: control.try_each(redials))
    return {node: r.cause for node, r in replies.items() if isinstance(r, orders.Failed)}


def _restart(state: State, node: str, job: Job) -> None:
    job.node.stop_agent()
    job.facts = job.node.start_agent(job.facts, job.config, job.lease)
    assert job.facts.agent
    state.agents[node] = job.facts.agent

"""`testbed up`."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from controller import ssh
from controller.control import Control, with_control
from controller.providers import Provider, provider_of
from controller.provisioning import links, relays
from controller.provisioning.bundle import Bundle
from controller.provisioning.node import Facts, Node, connected
from controller.provisioning.plan import Step, agent_config, steps
from controller.state import State
from testbed.errors import BadInput, raise_failures, some
from testbed.files.inventory import Inventory
from testbed.wire import orders
from testbed.wire.setup import AgentConfig

Say = Callable[[str], object]

_BENCHMARK_TIMEOUT = 180.0


@dataclass
class _Job:
    node: Node
    facts: Facts
    bundle: Bundle
    config: AgentConfig
    steps: list[Step]


def prepare(inventory: Inventory) -> State:
    """The state that this inventory's testbed has, or would start with. Nothing is changed."""
    if problem := links.unsupported(inventory):
        raise BadInput(problem)
    if not (old := State.named(inventory.name)):
        return State.new(inventory)
    if _hardware(old.inventory) != _hardware(inventory):
        raise BadInput(
            f"A testbed called '{inventory.name}' is up with other clusters or links."
            " Run `testbed down` first, or give this one another name."
        )
    return replace(old, description=inventory.dump())


def plan_up(state: State) -> list[str]:
    """What `bring_up` would do. Only a testbed that is already up is asked."""
    provider, inventory = provider_of(state), state.inventory
    pending = provider.pending()
    plan = {node: list(Step) for node in inventory.nodes}
    if state.touched and not pending:
        with connected(provider, inventory.nodes) as nodes:
            plan = {name: job.steps for name, job in _observe(state, nodes).items()}
    return [*pending, *_describe(plan), *links.plan(inventory)]


def bring_up(state: State, say: Say) -> bool:
    """Returns whether anything had to change. The caller holds the testbed."""
    provider = provider_of(state)
    provider.check()
    changes: list[str] = []

    def announce(change: str) -> None:
        changes.append(change)
        say(change)

    if pending := provider.pending():
        state.save()
        for change in pending:
            announce(change)
        provider.supply()
    _provision(provider, announce)
    return bool(changes)


def _provision(provider: Provider, announce: Say) -> None:
    state = provider.state
    with connected(provider, state.inventory.nodes) as nodes:
        jobs = _observe(state, nodes)
        state.touched = list(nodes)
        state.addresses = {name: job.config.address for name, job in jobs.items()}
        state.save()

        for change in _describe({name: job.steps for name, job in jobs.items()}):
            announce(change)
        ssh.on_each(jobs, lambda name: _apply(jobs[name]))
        state.agents = {name: job.facts.agent for name, job in jobs.items() if job.facts.agent}
        state.save()

        heads = {name: (jobs[name].node, jobs[name].facts) for name in state.inventory.heads}
        raise_failures(
            {
                p.node: f"{p.cause}. {p.remedy}"
                for name, head in heads.items()
                for p in links.problems(state, name, *head)
            }
        )
        relays.arrange(state)
        links.shape(state, heads, announce)
        with_control(state, partial(_benchmark, announce=announce))


def _observe(state: State, nodes: dict[str, Node]) -> dict[str, _Job]:
    for_heads, for_others = Bundle(), Bundle(for_head=False)

    def observe(name: str) -> _Job:
        facts = nodes[name].observe()
        bundle = for_heads if name in state.inventory.heads else for_others
        config = agent_config(state, name, nodes[name].machine, facts, bundle.id)
        return _Job(nodes[name], facts, bundle, config, steps(facts, config, bundle.id))

    return ssh.on_each(nodes, observe)


def _apply(job: _Job) -> None:
    if Step.UPLOAD in job.steps:
        job.facts = job.node.install(job.facts, job.bundle)
    elif Step.START in job.steps:
        job.node.stop_agent()
    if Step.START in job.steps:
        job.facts = job.node.start_agent(job.facts, job.config)


async def _benchmark(control: Control, announce: Say) -> None:
    readings = await control.ask_all(orders.Measure())
    if unknown := [node for node, reading in readings.items() if not reading.capacity]:
        announce(f"benchmark {_count(unknown)}")
        await control.ask_each(dict.fromkeys(unknown, orders.Benchmark()), _BENCHMARK_TIMEOUT)


def _describe(plan: dict[str, list[Step]]) -> list[str]:
    return [
        f"{step.value} on {_count(nodes)}"
        for step in Step
        if (nodes := [node for node, needed in plan.items() if step in needed])
    ]


def _count(nodes: Collection[str]) -> str:
    return some(nodes) if len(nodes) <= 3 else f"{len(nodes)} nodes"


def _hardware(inventory: Inventory) -> object:
    """What cannot change while a testbed is up."""
    ends = [link.between for link in inventory.links]
    return inventory.provider, list(inventory.clusters.items()), ends

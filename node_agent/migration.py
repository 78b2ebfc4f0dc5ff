"""Live migration in two phases, led by the source's agent.

    source agent            old process        FedServ        new process      destination agent
    1  Prepare ───────────────────────────────────────────────────────────────────────▶ fork
                            (still stepping)      ◀──────────── connect
    2  Pause ─────────────▶ ends its step
                            Suspend ───────────▶ holds its messages
       ◀─────────────────── Image
       TakeOver(image) ───────────────────────────────────────────────────────────────▶ Restore
                                                  ◀──────────── Resume
       kill ──────────────▶                      held messages ─▶

No other federate is told. What the FedServ sent before the suspension is in the image, and the rest
is held, so nothing is lost, repeated or reordered. If the source hears of no take-over it has the
old process resume instead, and the FedServ accepts whichever of the two comes first.

Where the source cannot reach the destination, the heads between them act as the migration proxy.
"""

import asyncio
from contextlib import suppress
from time import monotonic

from node_agent import channel
from node_agent.children import ChildEnded
from node_agent.run import Run
from testbed.errors import TestbedError
from testbed.wire import orders
from testbed.wire.calls import Caller, Route
from testbed.wire.sockets import MAX_MESSAGE_BYTES

_DISCARD_TIMEOUT = 5.0
_PING_TIMEOUT = 2.0


async def send_away(
    run: Run, order: orders.Migrate, caller: Caller
) -> orders.Migrated | orders.TooLate:
    if order.federate not in run.residents:
        raise TestbedError(f"{order.federate} is not on this node")
    job, child = run.residents[order.federate]
    destination = await _find_way(run, order, caller)
    await destination.call(orders.Prepare(order.run, order.fedserv, job.role.index), order.timeout)

    child.send(channel.Pause())
    try:
        image = await child.expect(channel.Image)
    except ChildEnded:
        if not child.outcome:
            raise
        await _call_off(order, destination)
        return orders.TooLate()

    paused_at = monotonic()
    try:
        pause = await _hand_over(image, order, destination)
    except TestbedError:
        child.send(channel.CarryOn())
        if isinstance(await child.receive(), orders.Resumed):
            await _call_off(order, destination)
            raise
        pause = monotonic() - paused_at  # the destination took over; only its answer was lost
    child.dismiss()
    del run.residents[order.federate]
    sizes = len(image.data), image.state_size
    return orders.Migrated(image.after_step, pause, *sizes, image.queued, bool(destination.proxies))


async def _find_way(run: Run, order: orders.Migrate, caller: Caller) -> Route:
    peer = order.destination
    if order.proxies and peer not in run.in_reach:
        answer = await caller.attempt(peer, orders.Ping(), _PING_TIMEOUT)
        run.in_reach[peer] = isinstance(answer, orders.Done)
    return Route(caller, peer, () if run.in_reach.get(peer, True) else order.proxies)


async def _hand_over(image: channel.Image, order: orders.Migrate, destination: Route) -> float:
    if len(image.data) > MAX_MESSAGE_BYTES - 1024:
        raise TestbedError(f"a state of {len(image.data)} bytes is too large to migrate")
    await asyncio.sleep(order.delay)
    take_over = orders.TakeOver(order.run, order.federate, image.data)
    return (await destination.call(take_over, order.timeout)).pause


async def _call_off(order: orders.Migrate, destination: Route) -> None:
    with suppress(TestbedError):
        await destination.call(orders.Discard(order.run, order.federate), _DISCARD_TIMEOUT)


# The destination's part.


async def prepare(run: Run, order: orders.Prepare) -> None:
    standby = await run.fork_federate(order.index, order.fedserv, joins=False)
    discard(run, standby.job.role.name)
    run.standbys[standby.job.role.name] = standby


async def take_over(run: Run, order: orders.TakeOver) -> orders.Resumed:
    if not (standby := run.standbys.pop(order.federate, None)):
        raise TestbedError(f"no process here is waiting to become {order.federate}")
    standby.child.send(channel.Restore(order.image))
    resumed = await standby.child.expect(orders.Resumed)
    run.residents[order.federate] = standby
    return resumed


def discard(run: Run, federate: str) -> None:
    if standby := run.standbys.pop(federate, None):
        standby.child.dismiss()

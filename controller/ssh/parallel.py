"""One task on many nodes. A node that fails holds up and hides no other."""

from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from controller.ssh import terminal
from testbed.errors import TestbedError, raise_failures

_MOST_AT_ONCE = 256

N = TypeVar("N", bound=Hashable)
T = TypeVar("T")


def try_each(nodes: Iterable[N], task: Callable[[N], T]) -> dict[N, T | TestbedError]:
    """Runs `task` for all nodes at once, in threads that inherit this one's network namespace."""

    def attempt(node: N) -> T | TestbedError:
        try:
            return task(node)
        except TestbedError as error:
            return error

    nodes = list(nodes)
    pool = ThreadPoolExecutor(_MOST_AT_ONCE)
    try:
        return dict(zip(nodes, pool.map(attempt, nodes), strict=True))
    except KeyboardInterrupt:
        terminal.stop_asking()  # Ctrl-C reaches only this thread, and another may be at a prompt
        raise
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def on_each(nodes: Iterable[str], task: Callable[[str], T]) -> dict[str, T]:
    results = try_each(nodes, task)
    raise_failures({node: str(r) for node, r in results.items() if isinstance(r, TestbedError)})
    return {node: r for node, r in results.items() if not isinstance(r, TestbedError)}

"""Records that wait on a node for the controller, so that a long run needs no more memory."""

from typing import Generic, TypeVar

T = TypeVar("T")


class Backlog(Generic[T]):
    def __init__(self) -> None:
        self._records: list[T] = []
        self._dropped = 0

    def append(self, record: T) -> None:
        self._records.append(record)

    def after(self, fetched: int) -> list[T]:
        """Only what the controller says it has is dropped, so a lost answer loses nothing."""
        del self._records[: fetched - self._dropped]
        self._dropped = fetched
        return self._records.copy()

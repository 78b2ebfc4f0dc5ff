"""Saves on their way between a node's processes and the controller."""

from collections import defaultdict

import msgspec

from testbed.wire import orders

_LATEST = 3  # saves that wait to be fetched; older ones are overtaken


class Shelf:
    def __init__(self) -> None:
        self._saves: dict[int, dict[str, bytes]] = {}  # by step, and by the name of the process
        self._packed = b""  # the save that is being fetched
        self._stock: defaultdict[str, bytearray] = defaultdict(bytearray)

    def put(self, step: int, name: str, image: bytes) -> None:
        self._saves.setdefault(step, {})[name] = image
        for overtaken in sorted(self._saves)[:-_LATEST]:
            del self._saves[overtaken]

    def fetch(self, order: orders.FetchSave) -> orders.Slice:
        if not order.offset:
            self._saves = {step: save for step, save in self._saves.items() if step >= order.step}
            self._packed = msgspec.msgpack.encode(self._saves.get(order.step, {}))
        packed = self._packed
        if is_last := (end := order.offset + orders.SLICE_BYTES) >= len(packed):
            self._packed = b""
        return orders.Slice(packed[order.offset : end], is_last)

    def stock(self, order: orders.Stock) -> None:
        for name, data in order.slices.items():
            self._stock[name] += data

    def take(self, name: str) -> bytes | None:
        """The image that this process is to start from, if the run is being restored."""
        return bytes(self._stock.pop(name)) if name in self._stock else None

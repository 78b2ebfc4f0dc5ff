"""What a run of the benchmarks has found, and its files."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path

from msgspec import Struct
from msgspec.structs import astuple

from controller.storage import Versioned, save

_ROW_COLUMNS = (
    *("name", "unit", "ours", "curve", "relayed"),
    *("peer", "peer_setting", "ratio", "required", "met"),
)


class Row(Struct):
    name: str
    unit: str
    ours: float
    curve: float  # ours, encrypted
    relayed: float  # ours, without direct delivery
    required: float
    more_is_better: bool
    samples: dict[str, list[float]]  # by contender
    peer: float | None = None
    peer_setting: str | None = None
    peer_failures: dict[str, str] = {}  # by setting
    ratio: float | None = None  # ours over the peer's
    met: bool | None = None


class Scale(Struct):
    grants_per_s: dict[int, float]  # by federates
    cost_ratio: float
    required: float
    met: bool


class Point(Struct):
    variant: str
    fedservs: int
    at: int
    median: float
    lowest: float
    highest: float
    unit: str


class Results(Versioned):
    setup: dict[str, object]
    rows: list[Row] = []  # noqa: RUF012
    scale: Scale | None = None
    sweeps: dict[str, list[Point]] = {}  # noqa: RUF012
    failure: str | None = None


def store(folder: Path, results: Results) -> None:
    save(folder / "results.json", results)
    if results.rows:
        rows = ([getattr(row, column) for column in _ROW_COLUMNS] for row in results.rows)
        _write(folder / "headline.csv", _ROW_COLUMNS, rows)
    if results.scale:
        _write(folder / "scale.csv", ("federates", "grants/s"), results.scale.grants_per_s.items())


def store_sweep(file: Path, over: str, points: Iterable[Point]) -> None:
    header = [over if field == "at" else field for field in Point.__struct_fields__]
    _write(file, header, map(astuple, points))


def _write(file: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with file.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(header)
        for row in rows:
            writer.writerow(f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row)

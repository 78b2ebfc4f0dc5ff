"""The command that measures the RTI."""

from collections.abc import Sequence
from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from controller.bench.results import Results, Row, Scale
from controller.bench.suite import NAMES, Suite
from controller.cli.output import Json, print_json, print_table, say, warn
from testbed.errors import BadInput, TestbedError

app = typer.Typer(no_args_is_help=True, help="Measure a part of the testbed on this machine.")

_REPEATS = 3
_LONGEST_TIMEOUT = 86_400


class Peer(Enum):
    helics = "helics"


@app.command()
def rti(
    peer: Annotated[
        Peer | None, typer.Option(help="Measure the headline rows on this too, and compare.")
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"Run this; repeat it for more: {', '.join(NAMES)}."),
    ] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="Short rounds and few points, for a rough look.")
    ] = False,
    repeats: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="N",
            help="Each figure is the median of this many.",
            show_default=f"{_REPEATS}, or 1 if quick",
        ),
    ] = None,
    timeout: Annotated[
        int,
        typer.Option(
            min=1,
            max=_LONGEST_TIMEOUT,
            metavar="SECONDS",
            help="How long a start or a round may take.",
        ),
    ] = 60,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where tables and plots go.")] = Path(
        "results/bench-rti"
    ),
    json: Json = False,
) -> None:
    """Measure the RTI's latency, throughput, grants, multicast and synchronisation."""
    if file := next((path for path in (out, *out.parents) if path.is_file()), None):
        raise BadInput(f"{file} is a file. Name a folder with --out.")
    suite = Suite(
        only=only or (),
        helics=peer is Peer.helics,
        quick=quick,
        repeats=repeats or (1 if quick else _REPEATS),
        timeout=timeout,
    )
    results = suite.run(out, announce=lambda name: warn([f"Measuring {name}"]))
    warn(
        f"{row.name}: {setting} is left out, because {cause}"
        for row in results.rows
        for setting, cause in row.peer_failures.items()
    )
    if json:
        print_json(results)
    else:
        _print(results, out)
    if results.failure:
        raise TestbedError(results.failure)


def _print(results: Results, folder: Path) -> None:
    if results.rows:
        _print_rows(results.rows)
    if results.scale:
        _print_scale(results.scale)
    if results.sweeps:
        say(f"Wrote {', '.join(results.sweeps)}, as CSV, PNG and PDF, in {folder}.")
    say(f"All figures are in {folder / 'results.json'}.")


def _print_rows(rows: Sequence[Row]) -> None:
    header = ["name", "unit", "ours", "curve", "relayed"]
    lines = [[r.name, r.unit, *map(_figure, (r.ours, r.curve, r.relayed))] for r in rows]
    if rows[0].peer:
        header += ["peer", "ratio", "target"]
    for row, line in zip(rows, lines, strict=True):
        if row.peer:
            target = f"{'≥' if row.more_is_better else '≤'} {row.required:g} {_verdict(row.met):6}"
            line += [_figure(row.peer), f"{row.ratio:.2f}", target]
    print_table(header, lines, words=2)
    for row in rows:
        if row.peer:
            say(f"The peer's best for {row.name}: {row.peer_setting}.")


def _print_scale(scale: Scale) -> None:
    (few, fast), (many, slow) = scale.grants_per_s.items()
    say(
        f"Grants/s: {_figure(fast)} at {few} federates and {_figure(slow)} at {many}. A grant costs"
        f" {scale.cost_ratio:.2f} times as much; target ≤ {scale.required:g} {_verdict(scale.met)}."
    )


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.1f}"


def _verdict(met: bool | None) -> str:
    return "met" if met else "missed"

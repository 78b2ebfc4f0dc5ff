"""`testbed soak`."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import say, unused_folder
from controller.cli.sudo import handed_back
from controller.soak import series
from controller.soak.trials import Trial
from testbed import units
from testbed.errors import BadInput, TestbedError, suggest


def soak(
    faults: Annotated[int, typer.Option(min=1, metavar="N", help="How many to inflict.")] = 100,
    seed: Annotated[int, typer.Option(metavar="N", help="Chooses their order and moments.")] = 1,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="WORDS", help="Only the kinds with these words, as in 'the link'."),
    ] = None,
    fault_after: Annotated[
        str, typer.Option(metavar="DURATION", help="The playbook's key of that name.")
    ] = "10 s",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where logs go.", show_default="results/soak[-N]"),
    ] = None,
) -> None:
    """Inflict faults on campaigns in an emulated lab of its own, and check that nothing is lost."""
    folder, limit = out or unused_folder("soak"), _seconds(fault_after)
    kinds = _kinds(only or [""])
    with handed_back(folder, lambda top: top.rglob("*")):
        outcomes = series.soak(folder, kinds, faults, seed, limit, _tell)
    if delays := [outcome.named_after for outcome in outcomes if outcome.named_after]:
        say(f"The slowest of {len(delays)} was named after {max(delays):.1f} s of {limit:g}.")
    if failed := sum(bool(outcome.problem) for outcome in outcomes):
        raise TestbedError(f"{failed} of {faults} faults did harm. See {folder / 'soak.csv'}.")
    say(f"{faults} faults: no hang, no wrong digest, no lost run, and nothing left after `down`.")


def _seconds(text: str) -> float:
    try:
        if (seconds := units.parse_duration(text)) < 1:
            raise ValueError("use at least 1 s.")
    except ValueError as error:
        raise BadInput(f"--fault-after: {error}") from None
    return seconds


def _kinds(wanted: list[str]) -> list[str]:
    kinds = Trial.kinds()
    for words in wanted:
        if not any(words in kind for kind in kinds):
            raise BadInput(f"--only: no fault has the words '{words}'. {suggest(words, kinds)}")
    return [kind for kind in kinds if any(words in kind for words in wanted)]


def _tell(outcome: series.Outcome) -> None:
    named = f", named after {outcome.named_after:.1f} s" if outcome.named_after else ""
    say(f"{outcome.number:3}  {outcome.fault}{named}: {outcome.problem or 'ok'}")

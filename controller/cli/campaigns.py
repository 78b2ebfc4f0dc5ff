"""Commands that run playbooks and report on them."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from time import monotonic
from typing import Annotated

import typer
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from controller import examples
from controller.campaign.federation import OnProgress
from controller.campaign.results import Results, Run
from controller.campaign.runner import run_campaign
from controller.cli.output import console, print_table, say, warn
from controller.cli.sudo import handed_back
from controller.report.comparison import Comparison
from testbed.errors import TestbedError
from testbed.files.playbook import Campaign, PlannedRun

_PLAIN_PROGRESS_SECONDS = 5.0


def demo(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where results go.", show_default="results/demo[-N]"),
    ] = None,
) -> None:
    """Build a small lab, compare two schemes on it, plot the result and take the lab down."""
    unused = (Path("results", f"demo-{n}" if n > 1 else "demo") for n in count(1))
    run(
        examples.root() / "playbooks/demo.yaml",
        out=out or next(p for p in unused if not p.exists()),
    )


def run(
    playbook: Path,
    inventory: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use this instead of the playbook's.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where results go.", show_default="results/NAME"),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, as in workload.steps=100."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the results that are there.")
    ] = False,
) -> None:
    """Run or resume a campaign. A testbed that is not up is brought up, and down after."""
    campaign = Campaign.load(playbook, inventory, assignments or ())
    warn(campaign.warnings)
    folder = out or Path("results", campaign.name)
    with handed_back(folder, Results.files_in):
        comparison = _present(run_campaign(campaign, folder, overwrite, _Terminal()))
    if comparison.warnings:
        raise typer.Exit(1)


def report(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Redraw the plots and the report from stored results."""
    with handed_back(folder, Results.files_in):
        _present(Results(folder))


def _present(results: Results) -> Comparison:
    from controller.report.page import write_report  # matplotlib takes a second to import

    comparison = Comparison(results.runs())
    if not comparison.runs:
        raise TestbedError(f"No run in {results.folder} has ended yet.")
    results.write_summary()
    page = write_report(results, comparison)
    if comparison.rows:
        print_table(comparison.header, comparison.cells(), words=1 + len(comparison.other_keys))
    warn([*comparison.warnings, *comparison.caveats])
    say(f"Wrote {page}, with runs.csv and plots/ beside it.")
    return comparison


class _Terminal:
    """A progress bar on a terminal, and a plain line now and then elsewhere."""

    def say(self, text: str) -> None:
        say(text)

    @contextmanager
    def running(self, plan: PlannedRun) -> Iterator[OnProgress]:
        steps, last_line = plan.settings.workload.steps, monotonic()
        columns = (BarColumn(), TextColumn("{task.description}"), TimeElapsedColumn())
        is_live = sys.stdout.isatty()
        with Progress(
            *columns, console=console(), transient=True, disable=not is_live, auto_refresh=False
        ) as bar:
            task = bar.add_task(f"{plan.name}: starting", total=steps)

            def show(done: int, migrations: int) -> None:
                nonlocal last_line
                text = f"{plan.name}: {done} of {steps} steps, {migrations} migrations"
                bar.update(task, completed=done, description=text, refresh=True)
                if not is_live and monotonic() - last_line > _PLAIN_PROGRESS_SECONDS:
                    last_line = monotonic()
                    say(text)

            yield show

    def ended(self, run: Run) -> None:
        if run.status == "ok":
            say(f"{run.name}: done in {run.seconds:.1f} s with {run.migrations} migrations")
        else:
            print(f"{run.name} failed. {run.cause}", file=sys.stderr, flush=True)

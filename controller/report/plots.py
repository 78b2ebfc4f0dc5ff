"""The figures, sized for a paper's column or page."""

from collections.abc import Iterator
from itertools import cycle
from math import ceil
from pathlib import Path
from typing import NamedTuple

import matplotlib
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from controller.campaign.results import Migration, Results, Run, Sample
from controller.report.comparison import Case, Comparison, Row, contestant
from controller.report.style import STYLE, colour_of

_LOAD_COLOURS = LinearSegmentedColormap.from_list(
    "load", ["#FFFBEF", "#FDD17A", "#F08A3C", "#C8372D"]
)
_MOST_ROW_LABELS = 20
_BOWS = (0.2, -0.2)


class Plot(NamedTuple):
    png: Path
    caption: str


def draw_plots(results: Results, comparison: Comparison) -> list[Plot]:
    folder = results.folder / "plots"
    folder.mkdir(exist_ok=True)
    plots = []
    with matplotlib.rc_context(STYLE):
        for name, figure, caption in _figures(results, comparison):
            _lay_out(figure)
            for suffix in ("png", "pdf"):
                figure.savefig(folder / f"{name}.{suffix}")
            plots.append(Plot(folder / f"{name}.png", caption))
    return plots


def _lay_out(figure: Figure) -> None:
    """Once and for all. Left to `savefig`, it takes a trial drawing for each format."""
    figure.set_dpi(STYLE["savefig.dpi"])
    ConstrainedLayoutEngine().execute(figure)
    with matplotlib.rc_context({"figure.constrained_layout.use": False}):
        figure.set_layout_engine(None)


def _figures(results: Results, comparison: Comparison) -> Iterator[tuple[str, Figure, str]]:
    if comparison.rows:
        caption = "Run time of each scheme, and the bound that no placement could beat."
        yield "time", _run_times(comparison), caption
    for number, (case, rows) in enumerate(comparison.cases.items(), start=1):
        runs = [row.runs[0] for row in rows.values()]
        if figure := _loads(results, runs, _label(comparison, case)):
            caption = f"Load of each node in {', '.join(run.name for run in runs)}."
            yield f"load-{number}" if comparison.other_keys else "load", figure, caption


def _run_times(comparison: Comparison) -> Figure:
    titles = len(comparison.cases) if comparison.other_keys else 0
    width = 2.8 + 0.06 * max(12, *(len(row.scheme) for row in comparison.rows))
    figure = Figure(figsize=(width, 0.75 + 0.3 * len(comparison.rows) + 0.3 * titles))
    panels = figure.subplots(
        len(comparison.cases),
        sharex=True,
        squeeze=False,
        height_ratios=[len(rows) for rows in comparison.cases.values()],
    )[:, 0]
    for axes, (case, rows) in zip(panels, comparison.cases.items(), strict=True):
        for place, row in enumerate(rows.values()):
            _run_time(axes, place, row, comparison.speed_up(row))
        axes.set_yticks(range(len(rows)), list(rows))
        axes.set_ylim(len(rows) - 0.45, -0.55)
        axes.tick_params(axis="y", length=0)
        axes.set_title(_label(comparison, case))
    longest = max(run.seconds or 0 for run in comparison.runs)
    panels[-1].set(xlabel="Run time (s)", xlim=(0, longest * 1.3))
    keys = [Line2D([], [], color="black", marker="|", ms=9, mew=1.4, ls="", label="bound")]
    if any(len(row.runs) > 1 for row in comparison.rows):
        keys.append(
            Line2D([], [], color="black", marker="o", mfc="white", ms=3, ls="", label="one run")
        )
    figure.legend(handles=keys, loc="outside upper right", ncols=2, handletextpad=0, borderpad=0)
    return figure


def _run_time(axes: Axes, place: int, row: Row, speed_up: float | None) -> None:
    times = [run.seconds or 0 for run in row.runs]
    axes.barh(place, row.seconds, 0.62, color=colour_of(row.runs[0].scheme))
    axes.vlines(row.bound, place - 0.43, place + 0.43, color="black", linewidth=1.4)
    if len(times) > 1:
        axes.plot(times, [place] * len(times), "o", color="black", mfc="white", ms=3, mew=0.6)
    text = f"{row.seconds:.1f} s"
    if speed_up and row.scheme != "none":
        text += f" ({speed_up:.2f}\N{MULTIPLICATION SIGN})"
    axes.annotate(text, (max(times), place), (4, 0), textcoords="offset points", va="center")


def _loads(results: Results, runs: list[Run], case: str) -> Figure | None:
    """A panel for each run, on one time axis and one colour scale."""
    sampled = [(run, samples) for run in runs if (samples := results.table(run, Sample))]
    if not sampled:
        return None  # the runs were shorter than a cycle
    loads = sorted(sample.load for _, samples in sampled for sample in samples)
    scale = Normalize(0, loads[len(loads) * 99 // 100] or 1)
    nodes = max(len({sample.node for sample in samples}) for _, samples in sampled)

    panel_height = 0.4 + min(0.17 * nodes, 3.0)
    figure = Figure(figsize=(7, 0.5 + panel_height * len(sampled)))
    panels = figure.subplots(len(sampled), sharex=True, squeeze=False)[:, 0]
    for axes, (run, samples) in zip(panels, sampled, strict=True):
        _load(axes, samples, results.table(run, Migration), scale)
        axes.axvline(run.seconds or 0, color="black", linewidth=0.8, linestyle=":")
        title = f"{contestant(run)}: {run.seconds:.1f} s, {run.migrations} migrations"
        axes.set_title(f"{title} ({case})" if case else title)
    longest = max(run.seconds or 0 for run, _ in sampled)
    panels[-1].set(xlabel="Time since the first grant (s)", xlim=(0, longest * 1.01))
    bar = figure.colorbar(
        ScalarMappable(scale, _LOAD_COLOURS), ax=panels, extend="max", aspect=25, pad=0.015
    )
    bar.set_label("Load (run queue / capacity)")
    keys = [
        Line2D([], [], color="black", marker=">", ms=4, lw=0.7, label="migration"),
        Line2D([], [], color="black", linewidth=0.8, linestyle=":", label="end of the run"),
    ]
    figure.legend(handles=keys, loc="outside upper right", ncols=2, borderpad=0)
    return figure


def _load(axes: Axes, samples: list[Sample], migrations: list[Migration], scale: Normalize) -> None:
    clusters = {sample.node: sample.cluster for sample in samples}
    nodes = list(clusters)
    series = [[sample.load for sample in samples if sample.node == node] for node in nodes]
    edges = [0.0, *(sample.time for sample in samples if sample.node == nodes[0])]
    rows = [row - 0.5 for row in range(len(nodes) + 1)]
    axes.pcolormesh(edges, rows, series, cmap=_LOAD_COLOURS, norm=scale, rasterized=True)
    for row in range(1, len(nodes)):
        if clusters[nodes[row]] != clusters[nodes[row - 1]]:
            axes.axhline(row - 0.5, color="white", linewidth=2, zorder=1)

    done = [migration for migration in migrations if migration.status == "ok"]
    weight = 1.0 if len(done) <= 40 else 0.55
    # Moves of one cycle end at almost the same time, so their arrows bow apart.
    for migration, bow in zip(done, cycle(_BOWS)):
        source, goal = nodes.index(migration.source), nodes.index(migration.destination)
        arrow = FancyArrowPatch(
            (migration.time, source),
            (migration.time, goal),
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={bow * min(1, 8 / len(nodes))}",
            mutation_scale=7 * weight,
            linewidth=0.7 * weight,
            color="black",
            shrinkA=0,
            shrinkB=0,
            in_layout=False,
        )
        axes.add_artist(arrow)  # `add_patch` would trace each curve, for limits that are set anyway
    sources = [nodes.index(migration.source) for migration in done]
    axes.plot([migration.time for migration in done], sources, "o", color="black", ms=2 * weight)

    labelled = range(0, len(nodes), ceil(len(nodes) / _MOST_ROW_LABELS))
    axes.set_yticks(labelled, [nodes[row] for row in labelled])
    axes.set_ylim(len(nodes) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines["left"].set_visible(False)


def _label(comparison: Comparison, case: Case) -> str:
    pairs = zip(comparison.other_keys, case, strict=True)
    return ", ".join(f"{key.rpartition('.')[2]} = {value}" for key, value in pairs)

"""Run time and migrations against a swept value: the papers' usual figure."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from controller.report.comparison import Comparison, Row, describe, short_key
from controller.report.statistics import Estimate
from controller.report.style import line_styles

_MOST_PANELS = 3


def sweeps(comparison: Comparison) -> Iterator[Figure]:
    """Along the key that has the most values, with a column for each value of the others."""
    rows = comparison.rows
    keys = [key for key in comparison.case_keys if key != "scenario"]  # names have no order
    key = max(keys, key=lambda k: len({row.case[k] for row in rows}), default="")
    rows = [row for row in rows if row.case.get(key)]
    if len(places := _places(rows, key)) < 2:
        return
    # A key that only changes along with that one needs no columns.
    others = [
        k for k in rows[0].case if len({(r.case[key], r.case[k]) for r in rows}) > len(places)
    ]
    panels: defaultdict[str, list[Row]] = defaultdict(list)
    for row in rows:
        panels[describe({other: row.case[other] for other in others})].append(row)

    styles, titles = line_styles(comparison), list(panels)
    for start in range(0, len(titles), _MOST_PANELS):
        shown = titles[start : start + _MOST_PANELS]
        figure = Figure(figsize=(7 if len(shown) > 1 else 4.6, 4 + len(styles) // 3 * 0.17))
        grid = figure.subplots(2, len(shown), sharex=True, sharey="row", squeeze=False)
        for title, (times, moves) in zip(shown, grid.T, strict=True):
            for scheme, style in styles.items():
                own = {places[r.case[key]]: r for r in panels[title] if r.scheme == scheme}
                _line(times, {place: row.seconds for place, row in own.items()}, style)
                _line(moves, {place: row.migrations for place, row in own.items()}, style)
            times.set_title(title)
            moves.set_xticks(list(places.values()), list(places))
            moves.set_xlabel(short_key(key).replace("_", " ").capitalize())
        grid[0, 0].set(ylabel="Run time (s)", ylim=(0, None))
        grid[1, 0].set(ylabel="Migrations", ylim=(0, None))
        legend = [Line2D([], [], label=scheme, **style) for scheme, style in styles.items()]
        figure.legend(handles=legend, loc="outside upper center", ncols=2 if len(shown) == 1 else 3)
        yield figure


def _places(rows: Sequence[Row], key: str) -> dict[str, float]:
    """Where each value stands on the axis: at its number if all have one, or else in turn."""
    numbers: dict[str, Any] = {}
    for row in rows:
        for run in row.runs:
            if run.swept[key] == row.case[key]:
                numbers[row.case[key]] = reduce(_inside, key.split("."), run.settings)
    texts = list(dict.fromkeys(row.case[key] for row in rows))
    found = [numbers.get(text) for text in texts]
    if all(type(number) in (int, float) for number in found) and len(set(found)) == len(found):
        return numbers
    return {text: place for place, text in enumerate(texts)}


def _inside(section: Any, key: str) -> Any:
    return section.get(key) if isinstance(section, dict) else None


def _line(axes: Axes, points: dict[float, Estimate], style: dict[str, Any]) -> None:
    places = sorted(points)
    axes.plot(places, [points[place].value for place in places], clip_on=False, **style)
    for place, (_, low, high) in points.items():
        if low is not None and high is not None:
            axes.vlines(place, low, high, color=style["color"], linewidth=2.5, alpha=0.35)

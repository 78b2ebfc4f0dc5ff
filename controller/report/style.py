"""What all figures share."""

from collections import Counter
from collections.abc import Iterable
from typing import Any
from zlib import crc32

from controller.report.comparison import Row

STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3
    "savefig.dpi": 220,
    "text.parse_math": False,
    "figure.constrained_layout.use": True,
}

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_SCHEME_COLOURS = {
    "none": "#999999",
    "distributed": "#0072B2",
    "migration-aware": "#56B4E9",
    "migration-aware-extended": "#009E73",
    "predictive": "#E69F00",
    "communication": "#D55E00",
    "random": "#CC79A7",
}
# Users' own schemes get one of Tol's muted colours, by their name.
_OTHER_COLOURS = ("#332288", "#882255", "#999933", "#44AA99", "#AA4499", "#117733")
_MARKERS = "osD^vP<X>*"
_DASHES = ("-", "--", ":", "-.")


def colour_of(scheme: str) -> str:
    own = _OTHER_COLOURS[crc32(scheme.encode()) % len(_OTHER_COLOURS)]
    return _SCHEME_COLOURS.get(scheme, own)


def line_styles(rows: Iterable[Row]) -> dict[str, dict[str, Any]]:
    """A scheme's variants share its colour, and differ in dashes. Markers serve in grey print."""
    styles: dict[str, dict[str, Any]] = {}
    variants: Counter[str] = Counter()
    for row in rows:
        if row.scheme not in styles:
            scheme = row.runs[0].scheme
            styles[row.scheme] = {
                "color": colour_of(scheme),
                "marker": _MARKERS[len(styles) % len(_MARKERS)],
                "linestyle": _DASHES[variants[scheme] % len(_DASHES)],
                "linewidth": 1.1,
                "markersize": 3.5,
            }
            variants[scheme] += 1
    return styles

"""A playbook's `workload` section."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from testbed import plugins
from testbed.errors import BadInput, suggest
from testbed.files.schema import Duration, Interval, Mistake, Number, Section, Size, one_of
from testbed.files.text import beside, read_bytes

BUILT_IN = ("tanks", "firefighting")
_ENTRY_POINTS = "testbed.workloads"
_FIREFIGHTING_KEYS = (
    "objects",
    "stations",
    "publishers",
    "special_objects",
    "special_size",
    "traffic",
    "traffic_steps",
)


def source_of(name: str, folder: Path) -> bytes | None:
    """The file to ship to the nodes, if the workload is not built in. It is not run here."""
    if name in BUILT_IN:
        return None
    path = beside(folder, name) if plugins.is_file(name) else _installed_file(name)
    try:
        plugins.compile_source(str(path), source := read_bytes(path, plugins.MAX_BYTES))
    except BadInput as error:
        raise ValueError(str(error)) from None
    return source


def _installed_file(name: str) -> Path:
    others = plugins.installed(_ENTRY_POINTS)
    if name not in others:
        advice = f"{suggest(name, [*BUILT_IN, *others])} Your own is the path of a .py file."
        raise ValueError(f"unknown workload '{name}'. {advice}")
    try:
        spec = find_spec(module := others[name].module)
    except ImportError:
        spec = None
    if not (spec and spec.origin):
        raise ValueError(f"its module {module} is missing. Install that package again.")
    return Path(spec.origin)


def _known(name: str, info: ValidationInfo) -> str:
    name = name if plugins.is_file(name) else plugins.plain_name(name)
    source_of(name, info.context or Path())
    return name


class WorkloadSettings(Section):
    name: Annotated[str, AfterValidator(_known)]
    federates: Annotated[int, Field(ge=1, le=100_000)]
    steps: Annotated[int, Field(ge=1, le=1_000_000)] = 100
    work: Duration = 0.01
    spread: Annotated[Number, Field(le=1)] = 0.0
    load: Annotated[str, one_of("load", ("static", "dynamic"))] = "static"
    period: Interval = 2.0
    state: Annotated[Size, Field(le=2**29)] = 1024
    options: dict[str, str] = Field(default_factory=dict)

    objects: Annotated[int, Field(ge=1, le=1000)] = 3
    stations: Annotated[int, Field(ge=0)] = 3
    publishers: Annotated[int, Field(ge=0)] = 8
    special_objects: Annotated[int, Field(ge=1, le=1000)] = 8
    special_size: Annotated[Size, Field(ge=16, le=2**24)] = 16 * 1024
    traffic: Annotated[str, one_of("traffic", ("static", "dynamic"))] = "static"
    traffic_steps: Annotated[int, Field(ge=1)] = 10

    @model_validator(mode="after")
    def _keys_suit_the_workload(self) -> "WorkloadSettings":
        defaults = type(self).model_fields
        changed = [key for key in _FIREFIGHTING_KEYS if getattr(self, key) != defaults[key].default]
        if self.name == "tanks" and changed:
            raise Mistake((changed[0],), "only firefighting has this key. Remove it.")
        # The default roles go as far as the federates do; roles that were asked for must fit.
        is_chosen = self.name == "firefighting" and {"stations", "publishers"} & set(changed)
        if is_chosen and self.stations + self.publishers > self.federates:
            raise Mistake(
                ("federates",),
                f"{self.federates} are too few for {self.stations} stations and {self.publishers}"
                " publishers. Raise this, or lower 'stations' or 'publishers'.",
            )
        return self

"""Runs the chosen benchmarks, and stores each as it ends."""

import os
import platform
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime, timezone
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.bench.headline import HEADLINES, Peer, measure_row
from controller.bench.measure import Effort
from controller.bench.results import Results, store, store_sweep
from controller.bench.sweeps import SWEEPS, Sweep, measure_scale, measure_sweep
from testbed.errors import BadInput, TestbedError, suggest

NAMES = ("headline", *HEADLINES, "scale", *SWEEPS)

# The sweeps have some 180 points, and only their shapes matter.
_ROW_SECONDS, _POINT_SECONDS, _QUICK_SECONDS = 0.3, 0.06, 0.015


@dataclass(frozen=True)
class Suite:
    only: Collection[str]
    helics: bool
    quick: bool
    repeats: int
    timeout: float

    def run(self, folder: Path, announce: Callable[[str], None]) -> Results:
        """Stops at the first failure, which the results then name."""
        chosen = self._chosen()
        results = Results(setup=self._setup())
        peer = _helics(results) if self.helics else None
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix="testbed-bench-") as private:
            for name in chosen:
                announce(name)
                try:
                    if name in HEADLINES:
                        effort = self._effort(_ROW_SECONDS)
                        results.rows.append(measure_row(name, peer, Path(private, "key"), effort))
                    elif name in SWEEPS:
                        sweep, effort = self._sweep(name), self._effort(_POINT_SECONDS)
                        results.sweeps[name] = measure_sweep(name, sweep, effort)
                        store_sweep(folder / f"{name}.csv", sweep.over, results.sweeps[name])
                    else:
                        results.scale = measure_scale(self._effort(_ROW_SECONDS))
                except TestbedError as error:
                    results.failure = str(error)
                store(folder, results)
                if results.failure:
                    break
        self._draw(results, folder)
        return results

    def _chosen(self) -> list[str]:
        for name in self.only:
            if name not in NAMES:
                raise BadInput(f"There is no benchmark '{name}'. {suggest(name, NAMES)}")
        wanted = set(self.only or (("headline", *SWEEPS) if self.quick else NAMES))
        if "headline" in wanted:
            wanted |= HEADLINES.keys()
        if self.helics and wanted.isdisjoint(HEADLINES):
            raise BadInput("A peer runs only the headline rows. Add --only headline.")
        return [name for name in NAMES if name in wanted - {"headline"}]

    def _effort(self, seconds: float) -> Effort:
        return Effort(self.repeats, _QUICK_SECONDS if self.quick else seconds, self.timeout)

    def _sweep(self, name: str) -> Sweep:
        return SWEEPS[name].shortened() if self.quick else SWEEPS[name]

    def _draw(self, results: Results, folder: Path) -> None:
        for name, points in results.sweeps.items():
            # Last of all, or every federate would be forked with matplotlib in it.
            from controller.bench.plots import draw_sweep

            draw_sweep(folder / name, self._sweep(name), points)

    def _setup(self) -> dict[str, object]:
        return {
            "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
            "testbed": version("testbed"),
            "python": platform.python_version(),
            "platform": platform.platform(),
            "cores": len(os.sched_getaffinity(0)),
            "load_average": os.getloadavg()[0],
            "quick": self.quick,
            "repeats": self.repeats,
        }


def _helics(results: Results) -> Peer:
    try:
        from controller.bench import peer
    except ModuleNotFoundError as error:
        raise BadInput(
            f"--peer helics needs the package '{error.name}'."
            " In the checkout, run: .venv/bin/pip install -e '.[helics]'"
        ) from None
    results.setup["helics"] = peer.VERSION
    return peer.settings

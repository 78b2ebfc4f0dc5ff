"""One balancer for the whole federation: it observes, reviews its last batch, and plans anew."""

from random import Random

import numpy as np

from testbed.balancing.makespan.arrays import Indices
from testbed.balancing.makespan.batch import Batch, Planner
from testbed.balancing.makespan.calibration import Calibration
from testbed.balancing.makespan.costs import Costs
from testbed.balancing.makespan.history import History, Stretch
from testbed.balancing.makespan.layout import Layout
from testbed.balancing.makespan.review import Review, Trust
from testbed.balancing.makespan.site import Site
from testbed.balancing.scheme import Move, Scheme, Tuning
from testbed.balancing.snapshot import Clock, FederateLoad, Snapshot
from testbed.balancing.topology import Topology

# A placement is made for so many samples, or so many pauses of a move if that is longer.
_SAMPLES_AHEAD, _PAUSES_AHEAD = 4, 10

_LARGE_GAIN, _SPARE = 0.15, 0.01  # of the run's time


class Makespan(Scheme[Tuning]):
    is_central = looks_early = True

    def __init__(self, tuning: Tuning, random: Random, topology: Topology) -> None:
        super().__init__(tuning, random, topology)
        self._dice = np.random.default_rng(random.getrandbits(64))
        self._history = History([])
        self._calibration = Calibration()
        self._costs = Costs()
        self._trust = Trust()
        self._review: Review | None = None
        self._has_tried = False

    def decide(self, snapshot: Snapshot) -> list[Move]:
        if not (clock := snapshot.clock):
            return []
        nodes = snapshot.nodes
        if not self._history.covers(nodes):
            self._history, self._review = History(nodes), None
        found = {f.name: (number, f) for number, node in enumerate(nodes) for f in node.federates}
        residents = [found[name] for name in self._history.federates if name in found]
        homes = np.array([home for home, _ in residents], np.intp)
        is_settled = not snapshot.busy and len(homes) == len(self._history.federates)

        is_moving = bool(self._review and self._review.is_under_way)
        self._calibration.count(snapshot.links, clock.now, is_moving)
        if self._review and is_moving:
            self._watch(self._review, snapshot, homes if is_settled else None)
        if not (stretch := self._history.observe(nodes, snapshot.links, clock)):
            return []
        site = self._calibrated_site(snapshot, stretch, homes if is_settled else None)
        self._follow_up(site, stretch)
        if not is_settled or not clock.steps_left or (self._review and not self._review.can_tell):
            return []
        return self._plan(self._planner(site, homes, [f for _, f in residents], clock), clock)

    def _watch(self, review: Review, snapshot: Snapshot, homes: Indices | None) -> None:
        """Follows a batch under way. `homes` is known once all its moves have ended."""
        clusters = snapshot.cluster, *snapshot.neighbours
        review.pause = max([review.pause, *(m.delay for c in clusters for m in c.migrations)])
        if homes is None:
            return
        review.is_under_way = False
        if np.array_equal(homes, review.batch.homes):
            self._costs.learn(review.batch.transfer, review.pause)
            return
        self._review = None
        if not review.is_trial:  # so moves have failed, and may again
            self._trust.weigh(0.0)

    def _calibrated_site(self, snapshot: Snapshot, stretch: Stretch, homes: Indices | None) -> Site:
        calibration, nodes, links = self._calibration, snapshot.nodes, snapshot.links
        if homes is not None:
            expected = Layout(Site(self.topology, nodes, links), self._history.present, homes)
            calibration.compare_links(stretch, links, expected.links[:, 0])
        site = Site(self.topology, nodes, links, calibration.share_over)
        if homes is not None:
            calibration.compare_steps(stretch, self._step_seconds(site, homes))
        return site

    def _step_seconds(self, site: Site, homes: Indices) -> float:
        """By the model, under the latest loads."""
        return float(Layout(site, self._history.present, homes).step_seconds[0])

    def _follow_up(self, site: Site, stretch: Stretch) -> None:
        self._trust.forgive()
        if review := self._review:
            review.count(stretch, self._step_seconds(site, review.old_homes))
            if review.can_tell and review.samples >= _SAMPLES_AHEAD:
                self._close_review()

    def _close_review(self) -> None:
        if self._review:
            self.gains.append(gain := self._review.gain)
            self._trust.weigh(gain.realised / gain.predicted)
        self._review = None

    def _planner(
        self, site: Site, homes: Indices, federates: list[FederateLoad], clock: Clock
    ) -> Planner:
        pace = max(self._step_seconds(site, homes) + max(0.0, self._calibration.unexplained), 1e-6)
        ahead = max(
            _SAMPLES_AHEAD * max(self.tuning.cycle, pace), _PAUSES_AHEAD * self._costs.fixed
        )
        # What a federate has received and not yet acted on goes with it.
        sizes = np.array([f.state_size for f in federates]) + self._history.present.received[:, 0]
        return Planner(
            site,
            self._history,
            self._costs,
            homes,
            movable=np.flatnonzero([federate.movable for federate in federates]),
            sizes=sizes,
            pace=pace,
            steps_ahead=min(clock.steps_left, ahead / pace),
            steps_left=clock.steps_left,
            trust=self._trust.share,
        )

    def _plan(self, planner: Planner, clock: Clock) -> list[Move]:
        """Until a move has been measured, it may cost anything. So only a large gain is pursued at
        any price. A smaller one gets a single trial, for as long as the run can spare."""
        if not (batch := planner.best_batch(self._dice)):
            return []
        run, pause = clock.now + clock.steps_left * planner.pace, self._costs.pause(batch.transfer)
        is_trial = not self._costs.are_known and batch.worth < _LARGE_GAIN * run
        if batch.worth <= 0:
            self.notes.append(f"{_promise(batch)}, which would not repay it")
            return []
        if is_trial and (self._has_tried or pause > _SPARE * run):
            self.notes.append(f"{_promise(batch)}, too little to risk a pause of unknown length")
            return []
        self._has_tried |= is_trial
        self._close_review()
        unexplained = self._calibration.unexplained
        self._review = Review(batch, clock.now, is_trial, planner.homes, unexplained)
        return _moves(batch, planner, patience=pause + _SPARE * run if is_trial else None)


def _moves(batch: Batch, planner: Planner, patience: float | None) -> list[Move]:
    names, federates = planner.site.names, planner.history.federates
    pause = planner.costs.pause(batch.transfer)
    cost = f"a pause of {pause:.3g} s" if planner.costs.are_known else "a pause yet to be measured"
    return [
        Move(
            federates[federate],
            names[planner.homes[federate]],
            names[batch.homes[federate]],
            f"to relieve {names[bottleneck]}: {_promise(batch)}, for {cost}",
            rule="node" if bottleneck < len(planner.site.capacity) else "link",
            patience=patience,
        )
        for federate, bottleneck in batch.bottlenecks.items()
    ]


def _promise(batch: Batch) -> str:
    before, after = batch.step_seconds, batch.step_seconds - batch.saving
    return f"a batch of {len(batch.bottlenecks)} takes a step from {before:.3g} to {after:.3g} s"

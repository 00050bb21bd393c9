"""Offline runs of several policies on the same scans, each scored as it goes."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.config.settings import LiveSettings
from uav_tracking.logs.source import LogSource, reopen_source
from uav_tracking.outputs import Outputs, Sink
from uav_tracking.progress import Progress
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import RunInfo, Simulation, Source
from uav_tracking.steering.pilot import Pilot
from uav_tracking.studies.variants import Policies
from uav_tracking.tracking.tracks import Estimates, Scans
from uav_tracking.verdict import Verdict, audit_of, judge

RECORDED = "recorded"
"""In place of a policy: whatever each leader of a bag did in each step."""


class StepInput(NamedTuple):
    scans: Scans
    truth: Truth | None = None
    timeline: RunInfo | None = None  # The one that begins with this step, if any does.
    prior: Estimates | None = None  # All that is known at the start of that timeline.
    recorded: Mapping[int, LiveSettings] | None = None  # How each leader of a bag chose.
    classes: tuple[str, ...] = ()  # All that are known by now, where they grow during a timeline.


class Trial(Outputs):
    """Outputs that are fed by an offline swarm of their own."""

    def __init__(
        self,
        info: RunInfo,
        variant: Config | None,
        policies: Policies,
        sinks: Sequence[Sink] | None,
        label: str,
        source: Source | None = None,
    ) -> None:
        """It takes the policy and criterion of `variant`, or with None those that were recorded.

        With `sinks` None it is part of a study, and saves the time of an audit.
        """
        self.config, self._variant, self._policies = info.config, variant, policies
        if variant:
            self.config = dataclasses.replace(
                info.config, policy=variant.policy, criterion=variant.criterion
            )
        super().__init__(dataclasses.replace(info, config=self.config), sinks or (), label)
        self.audit = audit_of(self.config, of_bag=bool(info.format))
        self._used_audit = None if sinks is None else self.audit
        self._swarm: Swarm | None = None
        self.source = source

    def verdict(self, doubts: Sequence[str] = ()) -> Verdict:
        # A leader knows the tracks a step late, and under a link_rate not what was lost.
        self.audit.has_tracked = not np.isnan(self.history.curves().covariance_trace).all()
        info = self.run_info
        return judge(self.audit, self.config, info.sensors, doubts, origin=info.origin)

    def step(self, given: StepInput) -> None:
        scans, truth, timeline, prior, recorded, classes = given
        if timeline or not self._swarm:
            self.run_info = dataclasses.replace(timeline or self.run_info, config=self.config)
            self._swarm = Swarm(
                self.config, scans.step, prior, self._policies, self._used_audit, self._new_pilot
            )
        if len(classes) > len(self.run_info.classes):
            self.run_info = dataclasses.replace(self.run_info, classes=classes)
        self.add(outcome := self._swarm.step(scans, truth, None if self._variant else recorded))
        if isinstance(self.source, Simulation):
            legs = (each for uplink in outcome.uplinks for each in uplink.legs.items())
            self.source.steer(scans.step, {uav: complex(leg.x, leg.y) for uav, leg in legs})

    def _new_pilot(self) -> Pilot | None:
        """Recorded sensors have flown already."""
        if not isinstance(self.source, Simulation):
            return None
        config = self.config
        return Pilot(config.air, self.run_info.corner, config.flight, self._policies.function)


def run_steps(
    info: RunInfo,
    steps: Iterable[StepInput],
    variants: Sequence[Config | None],
    policies: Policies,
    sinks: Sequence[Sink] | None,
    progress: Progress | None,
    total: int = 0,
) -> list[Trial]:
    """A trial of each variant over the `steps`. Their `total` is 0 where it is not known."""
    trials = [Trial(info, each, policies, sinks, _label(each, variants)) for each in variants]
    return _run(trials, steps, progress, total)


def _run(
    trials: list[Trial], steps: Iterable[StepInput], progress: Progress | None, total: int
) -> list[Trial]:
    progress, of_total = progress or (lambda line: None), f" of {total:,}" if total else ""
    try:
        for done, given in enumerate(steps, 1):
            for trial in trials:
                trial.step(given)
            progress(f"tracking: step {done:,}{of_total}")
    finally:
        progress("")
    return trials


def run_trials(
    source: Source,
    variants: Sequence[Config],
    policies: Policies,
    sinks: Sequence[Sink] | None = None,
    progress: Progress | None = None,
) -> list[Trial]:
    """`run_steps` over a source. A log's long silences are skipped.

    Steered UAVs fly by what was tracked, so then each variant has a source of its own.
    """
    info, truths, total = source.run_info, source.truths(), source.run_info.config.steps
    if isinstance(source, LogSource):
        truths, total = source.truths(source.busy_steps), len(source.busy_steps)

    def steps(source: Source, truths: Iterator[Truth]) -> Iterator[StepInput]:
        last = -1
        for scans, truth in steps_of(source, truths):
            lapse, last = scans.step - last, scans.step
            yield StepInput(dataclasses.replace(scans, lapse=lapse) if lapse > 1 else scans, truth)

    if info.config.flight != "lanes":
        trials = []
        for each in variants:
            own = reopen_source(info.config)
            trial = Trial(info, each, policies, sinks, _label(each, variants), own)
            trials += _run([trial], steps(own, own.truths()), progress, total)
        return trials
    trials = run_steps(info, steps(source, truths), variants, policies, sinks, progress, total)
    for trial in trials:
        trial.source = source
    return trials


def _label(variant: Config | None, variants: Sequence[Config | None]) -> str:
    """The shortest name that tells it from the others. A lone recorded run needs none."""
    if not variant:
        return RECORDED if len(variants) > 1 else ""
    namesakes = sum(other.policy == variant.policy for other in variants if other)
    return f"{variant.policy}:{variant.criterion}" if namesakes > 1 else variant.policy

"""One policy's offline run, scored as it goes."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.config.settings import LiveSettings
from uav_tracking.logs.prepare import Progress
from uav_tracking.logs.source import LogSource
from uav_tracking.outputs import Outputs, Sink
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import RunInfo, Source
from uav_tracking.studies.variants import Policies
from uav_tracking.tracking.tracks import Estimates, Scans
from uav_tracking.verdict import Verdict, audit_of, judge


class Trial(Outputs):
    """Outputs that are fed by an offline swarm of their own."""

    def __init__(
        self,
        info: RunInfo,
        config: Config,
        policies: Policies,
        sinks: Sequence[Sink] | None,
        table: bool = True,
    ) -> None:
        """With `sinks` None it is part of a study, and saves the time of an `audit`.

        `table` says whether that should keep the figures of each sensor.
        """
        super().__init__(dataclasses.replace(info, config=config), sinks or (), config.policy)
        self.config, self._policies, self._is_study = config, policies, sinks is None
        self.audit = audit_of(config, table=table)
        self.begin(info, 0, None)

    def begin(self, info: RunInfo, step: int, prior: Estimates | None) -> None:
        """Start a timeline, with leaders and a control unit that know only `prior`."""
        self.run_info = dataclasses.replace(info, config=self.config)
        audit = None if self._is_study else self.audit
        self._swarm = Swarm(self.config, step, prior, self._policies, audit)

    def verdict(self, doubts: Sequence[str] = ()) -> Verdict:
        # A leader knows the tracks a step late, and under a link_rate not what was lost.
        self.audit.has_tracked = not np.isnan(self.history.curves().covariance_trace).all()
        return judge(self.audit, self.config, self.run_info.sensors, doubts)

    def step(
        self, scans: Scans, truth: Truth | None, leaders: Mapping[int, LiveSettings] | None = None
    ) -> None:
        self.add(self._swarm.step(scans, truth, leaders))


def make_trials(
    info: RunInfo, variants: Sequence[Config], policies: Policies, sinks: Sequence[Sink] | None
) -> list[Trial]:
    trials = []
    for variant in variants:
        config = dataclasses.replace(
            info.config, policy=variant.policy, criterion=variant.criterion
        )
        trials.append(
            Trial(info, config, policies, sinks, bool(config.detections or config.sensors))
        )
        if sum(other.policy == config.policy for other in variants) > 1:
            trials[-1].label += f":{config.criterion}"
    return trials


def run_trials(
    source: Source,
    variants: Sequence[Config],
    policies: Policies,
    sinks: Sequence[Sink] | None = None,
    progress: Progress | None = None,
) -> list[Trial]:
    """Each variant's policy and criterion, on the same scans. A log's long silences are skipped."""
    trials = make_trials(source.run_info, variants, policies, sinks)
    truths, total, last = source.truths(), source.run_info.config.steps, -1
    if isinstance(source, LogSource):
        truths, total = source.truths(source.busy_steps), len(source.busy_steps)
    for done, (scans, truth) in enumerate(steps_of(source, truths), 1):
        lapse, last = scans.step - last, scans.step
        for trial in trials:
            trial.step(dataclasses.replace(scans, lapse=lapse) if lapse > 1 else scans, truth)
        if progress:
            progress(done, total)
    return trials

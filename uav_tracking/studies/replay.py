"""Run selection and filtering again on recorded measurements, under other policies."""

import dataclasses
import itertools
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from textwrap import shorten
from typing import Any

from uav_tracking.bags.recording import Recording, looks_like_bag
from uav_tracking.config.parameters import LIVE, Config, make_config
from uav_tracking.config.schema import as_plain, updated
from uav_tracking.config.settings import LiveSettings
from uav_tracking.errors import InputError
from uav_tracking.logs.prepare import prepare
from uav_tracking.messages.assembler import SCAN, TRACKS, TRUTH, UPLINK, AssembledStep
from uav_tracking.models.measurements import join
from uav_tracking.outputs import Sink, open_sinks
from uav_tracking.progress import Progress
from uav_tracking.results import Row, summary, write_config, write_summary, write_table
from uav_tracking.sensors.bag import SensorBag, hint
from uav_tracking.studies.trial import RECORDED, StepInput, Trial, run_steps, run_trials
from uav_tracking.studies.variants import Policies, policy_list, variants
from uav_tracking.tracking.policies.registry import POLICIES
from uav_tracking.tracking.tracks import Scans
from uav_tracking.verdict import combined

_LOG = logging.getLogger(__name__)

CHANGEABLE = (
    *("policy", "criterion", "budget_fraction", "max_per_leader", "extra_policies"),
    *("coordination", "num_leaders", "estimator", "motion_model", "process_noise"),
    *("manoeuvre_steps", "gate", "recovery_steps", "carry_over", "link_loss", "link_delay"),
    *("link_rate", "link", "link_signed", "memory", "uav_id"),
    *("gospa_cutoff", "fit", "steps", "warmup_steps", "real_time_factor"),
    *("deadline", "startup_timeout"),
)
"""What can differ from a bag's run. Everything else has shaped its measurements."""


@dataclasses.dataclass(frozen=True)
class Replay:
    path: Path  # A log or a bag.
    layers: Sequence[Mapping[str, Any]]  # What the user's config file sets, and then the user.
    listed: str | None = None  # The policies to run, as --policies takes them.
    namespace: str | None = None
    policies: Policies = dataclasses.field(default_factory=Policies)
    progress: Progress | None = None  # Of the fit.
    remaps: Mapping[str, str] = dataclasses.field(default_factory=dict)  # Of sensors' topics.
    tracking: Progress | None = None  # Of the steps.

    @property
    def given(self) -> dict[str, Any]:
        """Every value that the user has set."""
        return {name: value for layer in self.layers for name, value in layer.items()}

    @property
    def names_sensors(self) -> bool:
        return any(layer.get("sensors") for layer in self.layers)

    def run(self, sinks: Sequence[Sink] = ()) -> tuple[Row, list[Trial]]:
        """The report, and the trials behind its rows."""
        if self.remaps and not self.names_sensors:
            raise InputError(f"{min(self.remaps)} cannot be remapped: name its sensor in sensors")
        trials, extra = (self._bag if looks_like_bag(self.path) else self._log)(sinks)
        rows = [trial.tally.row(trial.config) for trial in trials]
        info, steps = trials[0].run_info, trials[0].tally.steps
        sensors = [
            {"policy": trial.label or RECORDED, **row}
            for trial in trials
            for row in trial.audit.sensor_rows(info.sensors)
        ]
        if info.never_seen:
            _LOG.warning(
                "%d of the truth's targets are in no detection, and so in no error: %s",
                len(info.never_seen),
                shorten(", ".join(info.never_seen), 200),
            )
            extra["never_seen"] = list(info.never_seen)
            rows = [row | {"never_seen": len(info.never_seen)} for row in rows]
        doubts = extra.pop("doubts", ())
        verdict = combined({trial.label or RECORDED: trial.verdict(doubts) for trial in trials})
        extra |= verdict.fields()
        config = as_plain(trials[0].config)
        return summary(config, rows, steps=steps, instances=1, sensors=sensors, **extra), trials

    def save(self, out: Path) -> Row:
        """Run, and write the tracks, tables and figures."""
        from uav_tracking.drawing.run_figures import draw_replay
        from uav_tracking.drawing.trajectories_figure import draw_trajectories

        with open_sinks(out) as sinks:
            report, trials = self.run(sinks)
        rows = report["results"]
        if targets := [
            {"policy": row["policy"], "criterion": row["criterion"], "target": name, "mse": mse}
            for row, trial in zip(rows, trials, strict=True)
            for name, mse in itertools.zip_longest(
                trial.run_info.targets + trial.run_info.never_seen,
                trial.tally.mse_by_target()[: len(trial.run_info.targets)],
            )
        ]:
            write_table(out / "targets.csv", targets)
        write_table(out / "sensors.csv", report["sensors"])
        if report.get("fitted"):
            write_config(out / "fitted.yaml", self.given | report["fitted"])
        draw_replay(rows, [trial.history for trial in trials], trials[0].config, out / "mse.png")
        maps = {trial.label or "Tracks": (trial.trajectories, trial.scenes) for trial in trials}
        draw_trajectories(maps, out / "trajectories.png")
        write_summary(out, report)
        return report

    def _log(self, sinks: Sequence[Sink]) -> tuple[list[Trial], Row]:
        layers = (*self.layers, {"detections": str(self.path)})
        config = make_config(*layers)
        configs = variants(config, self.listed or config.policy, self.policies)
        doubts: list[str] = []
        source, fitted = prepare(*layers, progress=self.progress, doubt=doubts.append)
        trials = run_trials(source, configs, self.policies, sinks, self.tracking)
        extra = {"fitted": fitted, "doubts": doubts}
        if skipped := source.run_info.config.steps - trials[0].tally.steps:
            return trials, extra | {"skipped_steps": skipped}
        return trials, extra

    def _bag(self, sinks: Sequence[Sink]) -> tuple[list[Trial], Row]:
        if "truth" in self.layers[-1]:
            raise InputError("--truth is for a log: a bag holds its own truth")
        if self.names_sensors:
            bag = SensorBag(self.path, make_config(*self.layers), self.namespace or "", self.remaps)
            if bag.has_scans or hint(self.path):  # Else it is a recording of such a run.
                return self._sensors(bag, sinks)
        try:
            recording = Recording(self.path, self.namespace)
        except InputError as error:
            if "sensors:=" not in (others := hint(self.path)):
                raise
            raise InputError(
                f"{self.path}: not a swarm's run, so name its sensors{others}"
            ) from error
        return self._recorded(recording, sinks)

    def _sensors(self, bag: SensorBag, sinks: Sequence[Sink]) -> tuple[list[Trial], Row]:
        info = (feed := bag.feed).run_info
        configs = variants(info.config, self.listed or info.config.policy, self.policies)
        limit = info.config.steps or math.inf
        steps = (
            StepInput(
                scans, timeline=None if scans.step else feed.run_info, classes=feed.run_info.classes
            )
            for scans in itertools.takewhile(lambda scans: scans.step < limit, bag.steps())
        )
        trials = run_steps(info, steps, configs, self.policies, sinks, self.tracking)
        return trials, {"partial": bool(bag.losses), "problems": bag.problems, "doubts": bag.doubts}

    def _recorded(self, recording: Recording, sinks: Sequence[Sink]) -> tuple[list[Trial], Row]:
        original = recording.run_info.config
        if recording.run_info.format == 2 and original.motion_model == "imm":
            original = updated(original, {"motion_model": "adaptive"})  # Format 2 called it imm.
        config, configs = self._bag_variants(original)
        scored = dataclasses.replace(recording.run_info.config, gospa_cutoff=config.gospa_cutoff)
        recording.run_info = dataclasses.replace(recording.run_info, config=scored)
        allowed = {*POLICIES, *(each.policy for each in configs if each), *config.extra_policies}
        steps = _steps(recording, config, allowed if None in configs else None)
        info = dataclasses.replace(recording.run_info, config=config)
        trials = run_steps(info, steps, configs, self.policies, sinks, self.tracking)
        if not trials[0].tally.steps:
            raise InputError(f"{recording.path}: the bag has no scans on uav_<i>/radar to replay")
        return trials, {"partial": bool(recording.problems), "problems": recording.problems}

    def _bag_variants(self, original: Config) -> tuple[Config, list[Config | None]]:
        """The bag's config with the user's changes, and its variants: None stands for RECORDED."""
        values = self.given
        # The bag's own list of modules does not allow importing them; only the user's does.
        config = updated(dataclasses.replace(original, extra_policies=(), steps=0), values)
        rechosen = values.keys() & set(LIVE)
        if rechosen and not (self.listed or "policy" in values or config.policy in POLICIES):
            raise InputError(
                f"the bag used the policy {config.policy!r}: name the one to run in --policies"
            )
        configs: list[Config | None] = []
        for name in policy_list(self.listed or (config.policy if rechosen else RECORDED)):
            configs += [None] if name.lower() == RECORDED else variants(config, name, self.policies)
        for name, value in vars(config).items():
            if name not in CHANGEABLE and value != getattr(original, name):
                raise InputError(f"{name} cannot change: it has shaped the measurements in the bag")
        if None in configs and config.num_leaders != original.num_leaders:
            raise InputError(
                f"num_leaders cannot change under {RECORDED}: name a policy in --policies"
            )
        return config, list(dict.fromkeys(configs))


def _steps(recording: Recording, config: Config, allowed: set[str] | None) -> Iterator[StepInput]:
    """Each step with scans. With the policies that are `allowed`, also how its leaders chose."""
    count, starts, prior = recording.run_info.config.num_uavs, True, None
    for step in recording.steps((TRUTH, SCAN, TRACKS, UPLINK)):
        if 0 < config.steps <= step.number:
            break
        if step.rewound:
            starts, prior = True, None
        scans, tracks = step.each(SCAN), step.parts.get((TRACKS, 0))
        if starts and step.number and prior is None and tracks:
            prior = tracks.forecast  # The bag began in mid-run: carry on from its first tracks.
        elif scans or not starts:
            rows = join(scan.measurements for scan in scans.values())
            yield StepInput(
                Scans(step.number, rows, len(scans) == count),
                step.parts.get((TRUTH, 0)),
                recording.run_info if starts else None,
                prior,
                _as_recorded(step, config, allowed) if allowed else None,
            )
            starts = False


def _as_recorded(step: AssembledStep, config: Config, allowed: set[str]) -> dict[int, LiveSettings]:
    leaders = {leader: uplink.live for leader, uplink in step.each(UPLINK).items()}
    for live in leaders.values():
        if live.policy not in allowed:  # A bag must never decide what code is imported.
            raise InputError(
                f"the bag used the policy {live.policy!r}: to run that code, give it as "
                "extra_policies:=…"
            )
    return {
        leader: live if live == config.live else updated(config, vars(live)).live
        for leader, live in leaders.items()
    }

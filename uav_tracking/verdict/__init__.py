"""Whether a run can be trusted, in a few plain sentences. It needs no truth."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.models.kinds import KINDS
from uav_tracking.models.measurements import BEARING, EAST, ELEVATION, NORTH, RANGE
from uav_tracking.tracking.audit.evidence import Audit, Sums
from uav_tracking.tracking.audit.faults import LENGTH, TURN, Correction
from uav_tracking.tracking.audit.registration import FINEST
from uav_tracking.verdict.causes import input_faults
from uav_tracking.verdict.findings import MIN_READINGS, of_sensors
from uav_tracking.verdict.findings import Finding as Finding
from uav_tracking.verdict.remedies import remedy

MAX_NOISE = 0.3
"""No sensor's noise is this large: in rad, and as a share of its usual range."""
TOO_LARGE, TOO_SMALL = 3.0, 0.15
"""Innovations of this many times the expected size mean that a setting is wrong."""
MAX_OUTLIERS, NOTABLE_SHARE = 0.25, 0.05
"""The share of outliers that spoils a run, and the share of readings that is worth a remark."""
MAX_MISSED = 0.3
"""The share of targets' detections that may be left without a track."""
_READINGS = {EAST: "longitudes or x", NORTH: "latitudes or y"}
"""The kinds that a user knows by another name."""
_SETTING = {EAST: "range", NORTH: "range"}
"""The kinds whose noise is given by another kind's setting."""


@dataclasses.dataclass(frozen=True)
class Verdict:
    findings: tuple[Finding, ...] = ()

    @property
    def trusted(self) -> bool:
        return not any(finding.grave for finding in self.findings)

    @property
    def text(self) -> str:
        said = [each.sentence for each in self.findings if each.grave or self.trusted]
        if not self.trusted:
            return " ".join(("Do not trust this run.", *said))
        if {each.topic for each in self.findings} & {"nothing", "few"}:
            return " ".join(said)
        return " ".join(("The readings agree with the tracks.", *said))

    def fields(self) -> dict[str, Any]:
        """As summary.json has it."""
        return {"trusted": self.trusted, "verdict": self.text}


def audit_of(config: Config, live: bool = False, of_bag: bool = False) -> Audit:
    """A simulation's steps are thinned to save time, but sensors.csv counts all those of a bag."""
    real = bool(config.detections or config.sensors)
    return Audit(config, real, live, thins=not (real or of_bag))


def judge(
    audit: Audit,
    config: Config,
    sensors: Sequence[str],
    doubts: Sequence[str] = (),
    final: bool = True,
    origin: tuple[float, float] | None = None,
) -> Verdict:
    """Causes come first, and the symptoms that they explain are left out.

    `doubts` are those of the fit. Unless the verdict is `final`, tracks are given time to settle.
    The run's `origin` shows whether outside sensors are placed by fixes. The error of those is
    in their stated noise, but it lasts, so it looks like an offset and not like scatter.
    """
    if not audit.steps:
        return Verdict((Finding("nothing", "Nothing was detected.", False),))
    has_fixes = bool(config.sensors and origin)
    found = input_faults(audit, config, sensors, doubts, has_fixes)
    if not any("angles:=" in each.sentence for each in found):
        found += _absurd_noise(audit.sums, config, sensors)
    if not final and audit.steps < 2 * MIN_READINGS:
        found.append(Finding("few", "It is too early to judge the tracks.", False))
    elif not audit.has_tracked:
        found.append(_nothing_tracked(audit, config))
    elif not found:
        found += _left_out(audit, config, sensors)
        sums = audit.sums
        if not audit.sampler:  # Simulated radars are all alike, and one of many strays by chance.
            sums = Sums(*(each.sum(axis=0, keepdims=True) for each in sums))
        if audit.sampler or audit.steps >= MIN_READINGS:  # Thinned steps would be mostly the start.
            found += list(_biases(sums, config, sensors)) or _innovations(sums, sensors, has_fixes)
        found += _remarks(audit.sums, config)
    return Verdict(tuple(found))


def combined(verdicts: Mapping[str, Verdict]) -> Verdict:
    """Of several policies on the same scans. A finding names its policies, unless it is of all."""
    by_topic: dict[tuple[str, bool], dict[str, Finding]] = {}
    for policy, verdict in verdicts.items():
        for finding in verdict.findings:
            by_topic.setdefault((finding.topic, finding.grave), {})[policy] = finding
    findings = []
    for each in by_topic.values():
        first = next(iter(each.values()))
        under = "" if len(each) == len(verdicts) else f"Under {', '.join(each)}: "
        findings.append(first._replace(sentence=under + first.sentence))
    return Verdict(tuple(findings))


def _absurd_noise(sums: Sums, config: Config, sensors: Sequence[str]) -> Iterator[Finding]:
    std, value = _mean(sums.std, sums.heard), _mean(sums.value, sums.heard)
    # Straight under a camera any bearing is right, so its elevation speaks for it.
    turn = np.where(sums.heard[:, ELEVATION] > sums.heard[:, RANGE], np.inf, MAX_NOISE)
    limits = (
        (RANGE, "m", MAX_NOISE * value[:, RANGE]),
        (BEARING, "rad", turn),
        (ELEVATION, "rad", MAX_NOISE),
    )
    for kind, unit, limit in limits:
        if not config.simulated and (absurd := std[:, kind] > limit).any():
            name = KINDS[kind].name
            yield Finding(
                f"absurd {name}",
                f"A{'n' * (kind == ELEVATION)} {name}_std of {std[absurd, kind].max():.3g} {unit}"
                f"{of_sensors(absurd, sensors)} is too large to be noise: check the units, times "
                "and poses, and that angles run counter-clockwise from +x.",
            )


def _nothing_tracked(audit: Audit, config: Config) -> Finding:
    if not audit.sums.assigned.any():
        # One drone of a search may well see only clutter, which is then rare and lies anywhere.
        if config.coordination == "radio" and audit.is_sparse:
            return Finding("nothing", "A drone has seen only stray detections so far.", False)
        why = f"no detections lined up into a track. {_pace(audit, config)}, and check "
        if _placing(audit.sums).any():
            why += "range_std, bearing_std and step_period"
        else:
            why += (
                "the noise, step_period and the sensors' poses. Without a range, a track needs "
                "lines of sight that cross, or that meet the plane at target_height"
            )
            if config.detections and config.angles == "enu":
                why += ". Bearings that run clockwise from north need angles:=compass"
    elif config.link_loss > 0.9:
        why = f"a link_loss of {config.link_loss:g} lets too little through"
    else:
        why = "what was sent fixes no position: that takes a range with a bearing, or more sensors"
        if config.policy != "all":
            limit = "link_rate" if config.link_rate else "budget_fraction"
            little = f"a {limit} of {getattr(config, limit):g} sent nothing that starts a track"
            why = f"{little}: raise it" if _placing(audit.sums).any() else f"{little}, or {why}"
    return Finding("nothing", f"It tracked nothing: {why}.")


def _left_out(audit: Audit, config: Config, sensors: Sequence[str]) -> Iterator[Finding]:
    """Unassigned detections are a fault only where they line up, as a target's do."""
    missed = np.zeros(len(sensors), bool)
    for sensor, samples in audit.sampler.samples.items() if audit.sampler else ():
        lined_up = sum(sample.lined_up for sample in samples)
        assigned = sum(sample.assigned for sample in samples)
        most = max(MAX_MISSED * (lined_up + assigned), MIN_READINGS / 2)
        missed[sensor] = len(samples) >= MIN_READINGS and lined_up > most
    if missed.any():
        in_plane = config.dimensions == 2 and audit.sums.heard[missed, ELEVATION].any()
        hint = " Under a wrong target_height, what stands seems to move with a camera."
        yield Finding(
            "missed",
            f"Many detections{of_sensors(missed, sensors)} line up from scan to scan like a "
            f"target's, but have no track. {_pace(audit, config)}, and check range_std and "
            f"bearing_std.{hint if in_plane else ''}",
        )


def _pace(audit: Audit, config: Config) -> str:
    """Advice on process_noise, from the speed of the unassigned detections that line up."""
    samples = [s for each in audit.sampler.samples.values() for s in each] if audit.sampler else []
    speeds = [sample.speed for sample in samples if sample.lined_up > 0]
    expected = math.sqrt(config.process_noise / config.step_period)
    common = sum(sample.lined_up for sample in samples) > len(samples) / 4
    if common and (speed := float(np.median(speeds))) > 2 * expected:
        wanted = float(f"{speed**2 * config.step_period / 2:.1g}")
        return f"They move at about {speed:.3g} m/s, so try process_noise:={wanted:g}"
    return f"Raise process_noise if targets are much faster than {expected:.3g} m/s"


def _biases(sums: Sums, config: Config, sensors: Sequence[str]) -> Iterator[Finding]:
    """For the sensors that registration cannot place, as they give only ranges or only bearings."""
    enough = sums.checked[:, : BEARING + 1] >= MIN_READINGS
    side = np.abs(_mean(sums.side, sums.checked)[:, : BEARING + 1]) * enough
    sensor, kind = np.unravel_index(side.argmax(), side.shape)
    others = np.delete(side, sensor, 0)[np.delete(enough, sensor, 0)]
    stands_out = len(others) and side.max() > 2 * max(np.median(others), 1)
    if stands_out and not _placing(sums)[sensor]:
        off = float(sums.innovation[sensor, kind] / sums.checked[sensor, kind])
        correction = Correction(int(sensor), {LENGTH if kind == RANGE else TURN: -off})
        yield Finding(
            f"offset {sensors[sensor]}",
            f"Sensor {sensors[sensor]} disagrees with the tracks: check its position, or "
            f"{remedy(correction, config, sensors)}. It pulls them, so it may take more.",
        )


def _innovations(sums: Sums, sensors: Sequence[str], has_fixes: bool) -> Iterator[Finding]:
    """Small ones count only against the noise: a wide forecast is cautious, and not wrong."""
    raised, share = _mean(sums.log_raised, sums.assigned), _mean(sums.outliers, sums.checked)
    sizes = np.exp(_mean(np.array((sums.log_size, sums.log_scatter)), sums.checked) + raised)
    for kind, each in KINDS.items():
        (size, scatter), enough = sizes[..., kind], sums.checked[:, kind] >= MIN_READINGS
        name, readings = _SETTING.get(kind, each.name), _READINGS.get(kind, f"{each.name}s")
        noise = scatter * _mean(sums.std, sums.heard)[:, kind]
        unit = 1.0 if each.angular or kind in _READINGS else _mean(sums.value, sums.heard)[:, kind]
        noisy = noise > FINEST / 10 * unit  # Made-up readings may have no noise at all.
        if (wrong := enough & noisy & (size > TOO_LARGE)).any():
            said = f"are {np.median(size[wrong]):.1f} times as far from the tracks as the "
            said += f"settings expect: raise {name}_std or process_noise"
        elif (wrong := enough & noisy & (share[:, kind] > MAX_OUTLIERS)).any():
            said = f"are refused or far from their tracks {np.median(share[wrong, kind]):.0%} of "
            said += f"the time: check the poses, {name}_std and process_noise"
        elif (wrong := enough & noisy & (scatter < TOO_SMALL)).any() and not has_fixes:
            said = f"scatter {1 / np.median(scatter[wrong]):.0f} times less than their stated "
            said += f"noise: lower {name}_std to about {noise[wrong].max():.2g}"
        else:
            continue
        yield Finding(each.name, f"The {readings}{of_sensors(wrong, sensors)} {said}.")


def _remarks(sums: Sums, config: Config) -> Iterator[Finding]:
    checked, outliers = sums.checked.sum(), sums.outliers.sum()
    if checked < MIN_READINGS:
        yield Finding("few", "There are too few readings to judge the tracks by.", False)
        return
    # The policy `innovation` allows for curvature in what it picks, and `fused` picks nothing.
    linear = config.estimator == "ekf" and config.policy not in ("innovation", "fused")
    is_curved = config.range_model == "half_squared" and sums.curved.sum() > NOTABLE_SHARE * checked
    if linear and is_curved:
        said = "Their covariance may be optimistic, as the paper's EKF ignores the curvature of "
        yield Finding("curved", said + "a reading; estimator:=second_order allows for it.", False)
    if outliers > NOTABLE_SHARE * checked:
        said = f"{outliers / checked:.0%} of the readings are outliers, or far from their tracks."
        yield Finding("outliers", said, False)


def _placing(sums: Sums) -> np.ndarray:
    """Which sensors give both ranges and bearings."""
    return (sums.heard[:, RANGE] > 0) & (sums.heard[:, BEARING] > 0)


def _mean(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    return total / np.maximum(count, 1e-9)

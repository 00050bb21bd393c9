"""Whether a run can be trusted, in a few plain sentences. It needs no truth."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.logs.calibration import sensor_items, sensor_values
from uav_tracking.models.kinds import KINDS
from uav_tracking.models.measurements import BEARING, RANGE
from uav_tracking.text import listed
from uav_tracking.tracking.audit.evidence import Audit, Sums
from uav_tracking.tracking.audit.registration import FINEST, LENGTH, SCALE, TURN, Correction, X, Y

LEAST = 30
"""Nothing is concluded from fewer readings or scans."""
ABSURD = 0.3
"""No sensor's noise is this large: in rad, and as a share of its usual range."""
TOO_LARGE, TOO_SMALL = 3.0, 0.15
"""Innovations of this many times the expected size mean that a setting is wrong."""
OUTLIERS, SOME = 0.25, 0.05
"""The share of outliers that spoils a run, and the share of readings that is worth a remark."""
MISSED = 0.3
"""The share of targets' detections that may be left without a track."""
SHOWN = 3
"""The most sensors that a finding names."""
_OWN_ORIGIN = (
    " All poses must count from one origin: if each has its own, give each its NavSatFix on "
    "<sensor>/fix."
)


class Finding(NamedTuple):
    topic: str
    sentence: str
    grave: bool = True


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
) -> Verdict:
    """Causes come first, and the symptoms that they explain are left out.

    `doubts` are those of the fit. Unless the verdict is `final`, tracks are given time to settle.
    """
    if not audit.steps:
        return Verdict((Finding("nothing", "Nothing was detected.", False),))
    found = [*_offsets(audit, config, sensors)] or [Finding("fit", each) for each in doubts]
    found += _absurd_noise(audit.sums, config, sensors)
    if not final and audit.steps < 2 * LEAST:
        found.append(Finding("few", "It is too early to judge the tracks.", False))
    elif not audit.has_tracked:
        found.append(_nothing_tracked(audit, config))
    elif not found:
        found += _left_out(audit, config, sensors)
        sums = audit.sums
        if not audit.sampler:  # Simulated radars are all alike, and one of many strays by chance.
            sums = Sums(*(each.sum(axis=0, keepdims=True) for each in sums))
        if audit.sampler or audit.steps >= LEAST:  # Thinned steps would be mostly the start.
            found += list(_biases(sums, config, sensors)) or _innovations(sums, sensors)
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


def _offsets(audit: Audit, config: Config, sensors: Sequence[str]) -> Iterator[Finding]:
    for corrections, distance, _ in audit.disagreements():
        names = [sensors[each.sensor] for each in corrections]
        remedies = "; or else ".join(_remedy(each, config, sensors) for each in corrections)
        if len(names) == 1:
            said = f"Sensor {names[0]} disagrees with the others by about {_m(distance)}"
        else:
            said = f"Sensors {' and '.join(names)} disagree by about {_m(distance)}"
            said += ", and either may be the one that is off"
        origin = any(X in each.terms for each in corrections) and config.sensors
        hint = _OWN_ORIGIN if origin else ""
        yield Finding(f"offset {names}", f"{said}: {remedies}.{hint}")


def _remedy(correction: Correction, config: Config, sensors: Sequence[str]) -> str:
    """In the words of a log's parameters and columns, or of an outside sensor's pose."""
    terms, name, said = correction.terms, sensors[correction.sensor], []

    def now(parameter: str, usual: float) -> float:
        return float(sensor_values(getattr(config, parameter), [name], usual)[0])

    def setting(parameter: str, value: float) -> str:
        (item,) = sensor_items({name: float(f"{value:.4g}")})
        others = (
            i for i in getattr(config, parameter) if not i.startswith(item.split("=")[0] + "=")
        )
        return f"set {parameter}:={','.join((*others, item))}"

    if X in terms:
        where = "pose" if config.sensors else "position in the log"
        said.append(f"move the {where} of {name} by {_m(terms[X], '+')} in x")
        said[-1] += f" and {_m(terms[Y], '+')} in y"
    if TURN in terms:
        turn = math.remainder(terms[TURN], math.tau)
        said.append(f"turn the yaw of {name} by {math.degrees(turn):+.1f}° ({turn:+.3f} rad)")
        if not config.sensors:
            said[-1] += f", that is, {setting('bearing_offset', now('bearing_offset', 0) - turn)}"
    scale = now("range_scale", 1) / math.exp(terms.get(SCALE, 0))
    if SCALE in terms:
        said.append(f"multiply the ranges of {name} by {math.exp(terms[SCALE]):.3f}")
        said[-1] += "" if config.sensors else f", that is, {setting('range_scale', scale)}"
    if LENGTH in terms:
        offset = now("range_offset", 0) - terms[LENGTH] * scale
        said.append(f"add {_m(terms[LENGTH], '+')} to the ranges of {name}")
        said[-1] += "" if config.sensors else f", that is, {setting('range_offset', offset)}"
    return ", and ".join(said)


def _absurd_noise(sums: Sums, config: Config, sensors: Sequence[str]) -> Iterator[Finding]:
    std, value = _mean(sums.std, sums.heard), _mean(sums.value, sums.heard)
    for kind, unit, limit in ((RANGE, "m", ABSURD * value[:, RANGE]), (BEARING, "rad", ABSURD)):
        if not config.simulated and (absurd := std[:, kind] > limit).any():
            name = KINDS[kind].name
            yield Finding(
                f"absurd {name}",
                f"A {name}_std of {std[absurd, kind].max():.3g} {unit}{_of(absurd, sensors)} is "
                "too large to be noise: check the units, times and poses, and that angles run "
                "counter-clockwise from +x.",
            )


def _nothing_tracked(audit: Audit, config: Config) -> Finding:
    if not audit.sums.assigned.any():
        why = (
            f"no detections lined up into a track. {_pace(audit, config)}, and check range_std, "
            "bearing_std, step_period, and that some sensor gives a range with its bearing"
        )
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
        missed[sensor] = len(samples) >= LEAST and lined_up > max(
            MISSED * (lined_up + assigned), LEAST / 2
        )
    if missed.any():
        yield Finding(
            "missed",
            f"Many detections{_of(missed, sensors)} line up from scan to scan like a target's, "
            f"but have no track. {_pace(audit, config)}, and check range_std and bearing_std.",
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
    enough = sums.checked[:, : BEARING + 1] >= LEAST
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
            f"{_remedy(correction, config, sensors)}. It pulls them, so it may take more.",
        )


def _innovations(sums: Sums, sensors: Sequence[str]) -> Iterator[Finding]:
    """Small ones count only against the noise: a wide forecast is cautious, and not wrong."""
    raised, share = _mean(sums.log_raised, sums.assigned), _mean(sums.outliers, sums.checked)
    sizes = np.exp(_mean(np.array((sums.log_size, sums.log_scatter)), sums.checked) + raised)
    for kind, each in KINDS.items():
        (size, scatter), enough = sizes[..., kind], sums.checked[:, kind] >= LEAST
        name, noise = each.name, scatter * _mean(sums.std, sums.heard)[:, kind]
        unit = 1.0 if each.angular else _mean(sums.value, sums.heard)[:, kind]
        noisy = noise > FINEST / 10 * unit  # Made-up readings may have no noise at all.
        if (wrong := enough & noisy & (size > TOO_LARGE)).any():
            said = f"are {np.median(size[wrong]):.1f} times as far from the tracks as the "
            said += f"settings expect: raise {name}_std or process_noise"
        elif (wrong := enough & noisy & (share[:, kind] > OUTLIERS)).any():
            said = f"are refused or far from their tracks {np.median(share[wrong, kind]):.0%} of "
            said += f"the time: check the poses, {name}_std and process_noise"
        elif (wrong := enough & noisy & (scatter < TOO_SMALL)).any():
            said = f"scatter {1 / np.median(scatter[wrong]):.0f} times less than their stated "
            said += f"noise: lower {name}_std to about {noise[wrong].max():.2g}"
        else:
            continue
        yield Finding(name, f"The {name}s{_of(wrong, sensors)} {said}.")


def _remarks(sums: Sums, config: Config) -> Iterator[Finding]:
    checked, outliers = sums.checked.sum(), sums.outliers.sum()
    if checked < LEAST:
        yield Finding("few", "There are too few readings to judge the tracks by.", False)
        return
    # The policy `innovation` allows for curvature in what it picks, and `fused` picks nothing.
    linear = config.estimator == "ekf" and config.policy not in ("innovation", "fused")
    if linear and config.range_model == "half_squared" and sums.curved.sum() > SOME * checked:
        said = "Their covariance may be optimistic, as the paper's EKF ignores the curvature of "
        yield Finding("curved", said + "a reading; estimator:=second_order allows for it.", False)
    if outliers > SOME * checked:
        said = f"{outliers / checked:.0%} of the readings are outliers, or far from their tracks."
        yield Finding("outliers", said, False)


def _placing(sums: Sums) -> np.ndarray:
    """Which sensors give both ranges and bearings."""
    return (sums.heard[:, RANGE] > 0) & (sums.heard[:, BEARING] > 0)


def _mean(total: np.ndarray, count: np.ndarray) -> np.ndarray:
    return total / np.maximum(count, 1e-9)


def _of(which: np.ndarray, sensors: Sequence[str]) -> str:
    """Names those in the mask, unless that is all of them."""
    names = [sensors[index] for index in which.nonzero()[0].tolist()]
    return "" if which.all() else f" of {listed(names, SHOWN)}"


def _m(length: float, sign: str = "") -> str:
    return f"{length:{sign}.{1 if abs(length) >= 1 else 2}f} m"

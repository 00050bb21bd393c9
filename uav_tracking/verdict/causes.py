"""Faults of the input itself: a wrong convention, or a sensor that is off."""

from collections.abc import Iterator, Sequence

import numpy as np

from uav_tracking.config.inputs import OTHER_ANGLES
from uav_tracking.config.parameters import Config
from uav_tracking.models.measurements import ELEVATION, RANGE
from uav_tracking.tracking.audit.evidence import Audit, Sums
from uav_tracking.verdict.findings import MIN_READINGS, Finding, of_sensors
from uav_tracking.verdict.remedies import described

MIN_VOTE_DEVIATIONS = 4.0
"""A count that is this many deviations from an even split is no accident."""
MAX_GNSS_DEVIATIONS = 3.0
"""Sensors that GNSS places may be steadily off by so many of their stated deviations."""


def input_faults(
    audit: Audit, config: Config, sensors: Sequence[str], doubts: Sequence[str], has_fixes: bool
) -> list[Finding]:
    """A wrong convention comes first, as it makes sensors disagree and fits doubtful."""
    found, of_fit = audit.disagreements(), [Finding("fit", each) for each in doubts]
    conventions = [each for each in of_fit if "angles:=" in each.sentence]
    if audit.mirrored and config.detections and not conventions:
        way, other = OTHER_ANGLES[config.angles]
        said = f"The sensors agree only if their bearings run {way}: set angles:={other}."
        conventions.append(Finding("angles", said))
    conventions += [*_reversed_rates(audit, sensors), *_skyward(audit.sums, config, sensors)]
    # Fusion of radios allows for each drone's GNSS error itself, so no reading states it.
    allowed = 4 * np.sqrt(2) * config.gnss_std * (config.coordination == "radio")
    offsets = [
        Finding(
            f"offset {[sensors[c.sensor] for c in each.corrections]}",
            described(each, config, sensors, has_fixes),
        )
        for each in found
        if each.distance > allowed and (each.deviations > MAX_GNSS_DEVIATIONS or not has_fixes)
    ]
    return conventions or offsets or of_fit


def _reversed_rates(audit: Audit, sensors: Sequence[str]) -> Iterator[Finding]:
    votes = np.zeros((len(sensors), 2))
    for sensor, samples in audit.sampler.samples.items() if audit.sampler else ():
        votes[sensor] += sum(np.array(sample.rates) for sample in samples)
    (agree, disagree), cast = votes.T, votes.sum(axis=1)
    # By chance the two counts differ by about √cast.
    least = np.maximum(MIN_VOTE_DEVIATIONS * np.sqrt(cast), cast / 10)
    if (wrong := disagree - agree > least).any():
        yield Finding(
            "rate sign",
            f"The range rates{of_sensors(wrong, sensors)} have the wrong sign, as ranges "
            "shrink where they are positive: negate them, so that receding is positive.",
        )


def _skyward(sums: Sums, config: Config, sensors: Sequence[str]) -> Iterator[Finding]:
    heard, away = sums.heard[:, ELEVATION], sums.skyward[:, ELEVATION]
    wrong = (heard >= MIN_READINGS) & (away > heard / 2) & (sums.heard[:, RANGE] == 0)
    if config.dimensions == 2 and wrong.any():
        yield Finding(
            "skyward",
            f"Most lines of sight{of_sensors(wrong, sensors)} never meet the plane at "
            f"target_height {config.target_height:g}. Set dimensions:=3 if targets fly, or else "
            "check target_height, the cameras' tilt, and that an elevation is negative downwards.",
        )

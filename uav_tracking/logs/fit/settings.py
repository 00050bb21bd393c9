"""Run the fit, and turn its result into parameters."""

import dataclasses
import logging
import math
from collections.abc import Callable, Collection, Sequence
from typing import Any

import numpy as np

from uav_tracking.config.inputs import OTHER_ANGLES
from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import parameters, updated
from uav_tracking.logs.calibration import calibrated, sensor_items
from uav_tracking.logs.fit.biases import BIASES, RANGE_BIASES, TARGET_HEIGHT, Biases, Term
from uav_tracking.logs.fit.clumps import merge_distance
from uav_tracking.logs.fit.compass import is_mirrored
from uav_tracking.logs.fit.paths import PathFit
from uav_tracking.logs.fit.sample import Sample, draw_sample
from uav_tracking.logs.fit.step import (
    MAX_KNOTS,
    allowed_step,
    followable_step,
    revisit_time,
    swerve,
)
from uav_tracking.logs.merging import merged
from uav_tracking.logs.rows import DetectionLog, field
from uav_tracking.models.measurements import BEARING, ELEVATION, RANGE, RANGE_RATE

_LOG = logging.getLogger(__name__)

Advance = Callable[[float], None]
"""Told the share of the work that is done."""
Doubt = Callable[[str], None]
"""Told why the fit should not be believed."""

NOISES = {
    RANGE: "range_std",
    BEARING: "bearing_std",
    ELEVATION: "elevation_std",
    RANGE_RATE: "range_rate_std",
}
PASSES = 7
"""How often the paths, the noise and the biases are each fitted in turn."""
MIN_FREEDOM = 4
"""A noise is fitted only if this many readings are left over once the paths are fixed."""
OWN_NOISE_RATIO = 1.25
"""A sensor gets a noise of its own if that differs from the usual by this factor, for certain."""
MAX_CAMERA_RATIO = 3.0
"""A camera's noise is fitted at most this many times lower than the usual camera's. Paths follow
the steadiest one, errors of calibration and all, and the others are too noisy to show that."""
FAULT_RATIO = 6.0
"""Sensors that differ by this many times their own scatter have a fault, and not noise."""


def fit_settings(
    log: DetectionLog,
    config: Config,
    given: Collection[str],
    advance: Advance = lambda share: None,
    doubt: Doubt = _LOG.warning,
) -> dict[str, Any]:
    """Values for the parameters that are not `given` and that the log shows.

    They are rounded, so that they give the same run when typed back.
    """
    if is_mirrored(log, config):
        way, other = OTHER_ANGLES[config.angles]
        doubt(f"The readings agree far better if their angles run {way}: give angles:={other}.")
        given = {*given, *BIASES}
    fitted = {}
    if "merge_distance" not in given and (hop := merge_distance(log, config)):
        fitted["merge_distance"] = _rounded("merge_distance", hop)
        config = updated(config, fitted)
    log = dataclasses.replace(log, rows=merged(log, config)[0])
    named = np.count_nonzero(log.rows["target"] >= 0)
    if 2 * named >= np.count_nonzero(log.detected):
        return fitted | _fit_named(log, config, given, advance, doubt)
    return fitted | _fit_unnamed(log, config, given, advance)


def _fit_unnamed(
    log: DetectionLog, config: Config, given: Collection[str], advance: Advance
) -> dict[str, Any]:
    """Associate under the best values so far, fit on the names that this gives, and repeat.

    Association keeps the readings that agree with smooth tracks. That would overstate how long
    targets keep their course, which it learns by itself, and would misjudge biases.
    """
    from uav_tracking.logs.fit import unnamed

    fitted: dict[str, Any] = {}
    placed = log.rows[unnamed.most_complete(log.rows)]
    placed["target"] = 0
    if "step_period" not in given and (
        rescan := unnamed.scan_time(placed, config)[0] or revisit_time(placed)
    ):
        step = allowed_step(rescan, log.rows["time"], config)
        fitted["step_period"] = _rounded("step_period", step, 6)
    step = fitted.get("step_period", config.step_period)
    stretch = unnamed.busiest_stretch(log, step)
    guess = unnamed.first_guess(stretch, step, config)
    found: dict[str, Any] = {k: _rounded(k, value) for k, value in guess.items() if k not in given}
    fixed = {*given, *BIASES, "step_period", "manoeuvre_steps"}
    rounds = 2 if found.keys() - {"process_noise"} else 1  # A guess of noise is far rougher.
    for done in range(rounds):

        def advance_round(share: float, done: int = done) -> None:
            advance((done + share) / rounds)

        advance_round(0)
        labelled = unnamed.with_names(stretch, updated(config, fitted | found))
        if len(labelled.rows):
            found = {name: found[name] for name in found.keys() & guess.keys()}
            found |= _fit_named(
                labelled, updated(config, fitted), fixed, advance_round, lambda _: None
            )
    return fitted | dict(sorted(found.items()))


def _fit_named(
    log: DetectionLog, config: Config, given: Collection[str], advance: Advance, doubt: Doubt
) -> dict[str, Any]:
    fixed = {*given, *(RANGE_BIASES if set(given) & set(RANGE_BIASES) else ())}
    rows = calibrated(log.rows, log.sensors, config)
    for name in set(NOISES.values()) & set(rows.dtype.names or ()):
        rows[name] = field(log.rows, name)
    rows = rows[rows["target"] >= 0]
    revisit = revisit_time(rows)
    if revisit is None:
        return {}
    fixed |= {TARGET_HEIGHT} if config.dimensions > 2 else set()
    usual = config.plane_height
    height = usual if TARGET_HEIGHT in fixed else _first_height(rows, usual)
    fitted: dict[str, Any] = {TARGET_HEIGHT: height} if height != usual else {}
    step = config.step_period if "step_period" in given else revisit
    sample = draw_sample(rows, min(step, revisit) / MAX_KNOTS, height, config.dimensions)
    result = sample and _explain(sample, revisit, height, fixed, advance)
    if "step_period" not in given:
        step = followable_step(result[0], step) if result else step
        step = _rounded("step_period", allowed_step(step, log.rows["time"], config), 6)
    if result:
        paths, found = result
        fitted |= _motion(paths, step) | _biases(paths, log.sensors, found)
        if off := _as_displacement(rows, paths):
            doubt(
                "The fit has scaled or turned the readings of both sensors alike, but they would "
                f"read the same if one stood {off:.2g} m from where the log has it. Check both."
            )
        for kind, name in NOISES.items():
            fitted |= {} if name in given else _noise(paths, log.sensors, step, kind, name)
            if name in fitted and (times := _lasting(paths, kind)) > FAULT_RATIO:
                doubt(
                    f"The fitted {name} of {fitted[name]:g} hides a fault: the sensors differ from "
                    f"each other by {times:.0f} times their own scatter. Check their positions, "
                    "clocks and angles."
                )
    return {k: value for k, value in ({"step_period": step} | fitted).items() if k not in fixed}


def _lasting(paths: PathFit, kind: int) -> float:
    """The errors that only other sensors reveal, in deviations of a sensor's own scatter."""
    own = paths.sample.noise == kind
    least = (1e-3 * np.median(paths.unit[own])) ** 2
    return math.sqrt(paths.hidden[kind] / max(np.median(paths.white[own]), least))


def _as_displacement(rows: np.ndarray, paths: PathFit) -> float:
    """The error in the baseline of two fixed sensors that their shared scale and turn equal."""
    places = np.unique(rows["sensor_x"] + 1j * rows["sensor_y"])
    sensors = np.unique(rows["sensor"])
    if len(places) != 2 or len(sensors) != 2:
        return 0.0
    scale, _, _, turn = paths.bias[:, sensors]
    first, second = (1 + scale) * np.exp(1j * turn) - 1
    shared = abs(first + second) / 2
    return shared * abs(places[1] - places[0]) * (shared > max(abs(first - second), 0.01))


def _first_height(rows: np.ndarray, usual: float) -> float:
    """In a log of altitudes above the sea, the usual plane may lie beyond the ranges' reach."""
    too_short = rows["slant"] & (rows["range"] < 0.8 * np.abs(rows["sensor_z"] - usual))
    if too_short.mean() < 0.05:
        return usual
    return round(float(np.median(rows["sensor_z"][too_short])), 3)


def _explain(
    sample: Sample, revisit: float, height: float, fixed: Collection[str], advance: Advance
) -> tuple[PathFit, dict[Term, float]] | None:
    """Each unknown in turn. Lasting errors come last, or they would hide the biases."""
    paths = PathFit(sample, revisit, height)
    biases = Biases(paths, fixed)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            for done in range(PASSES):
                advance(done / PASSES)
                if done == 0:
                    paths.settle(6)
                if done in (1, PASSES - 2):
                    paths = paths.refit_memory(3 if done == 1 else 2)
                if done < 3:
                    biases.try_heights(paths)
                if done > 1:
                    paths.refit_hidden()
                paths.settle(2)
                biases.refit(paths)
                paths.settle(4)
    except (np.linalg.LinAlgError, FloatingPointError):
        _LOG.warning("no paths explain the readings: only the step is fitted")
        return None
    return paths, biases.found


def _motion(paths: PathFit, step: float) -> dict[str, float]:
    """The filter's one agility must do for the livelier targets; its still mode serves the rest.

    Over a step Δt, a velocity of variance s² and memory τ makes q = 2s²τ(1 − exp(−Δt/τ)).
    """
    if paths.freedom.sum() < MIN_FREEDOM:
        return {}
    variance, memory = paths.lively()
    diffusion = -2 * variance * memory * math.expm1(-step / memory)
    return {
        "process_noise": _rounded("process_noise", diffusion),
        "manoeuvre_steps": _rounded("manoeuvre_steps", memory / step),
    }


def _noise(
    paths: PathFit, names: Sequence[str], step: float, kind: int, name: str
) -> dict[str, Any]:
    rows = paths.sample.rows
    own = (paths.sample.noise == kind) & np.isnan(rows["std"])
    if paths.freedom[own].sum() < MIN_FREEDOM:
        return {}
    sensors, first, place = np.unique(rows["sensor"][own], return_index=True, return_inverse=True)
    freedom = np.bincount(place, paths.freedom[own])
    scale = paths.sample.factor[own] ** 2
    variance = (paths.variance[own] / scale)[first] + np.median(swerve(paths, step)[own] / scale)
    if (bearings := rows["kind"] == BEARING).any():  # The reader adds their share to range rates.
        leak = np.bincount(place, paths.sample.leak[own] ** 2) / np.bincount(place)
        variance = np.maximum(variance - leak * np.median(paths.variance[bearings]), variance / 9)
    std = np.sqrt(variance)
    if kind == RANGE:
        std /= np.abs(1 + paths.bias[0, sensors])
    middle = np.sort(std[place])[len(place) // 2]
    if not (rows["kind"] == RANGE).any() and kind in (BEARING, ELEVATION):
        std = np.maximum(std, middle / MAX_CAMERA_RATIO)
    # The logarithm of a std from n readings has the standard error 1/√(2n).
    apart = np.abs(np.log(std / middle)) - 2.5 / np.sqrt(2 * freedom) > math.log(OWN_NOISE_RATIO)
    usual = np.exp(np.average(np.log(std[~apart]), weights=freedom[~apart]))
    values = {names[s]: _rounded(name, v) for s, v in zip(sensors[apart], std[apart], strict=True)}
    by_sensor = {f"sensor_{name}": sensor_items(values)} if values else {}
    return {name: _rounded(name, usual), **by_sensor}


def _biases(paths: PathFit, names: Sequence[str], found: dict[Term, float]) -> dict[str, Any]:
    fitted: dict[str, Any] = {}
    if Term(TARGET_HEIGHT) in found:
        decimals = 3 - math.floor(math.log10(paths.sample.distance))
        fitted[TARGET_HEIGHT] = round(float(paths.height), decimals)
    for name, each in zip(BIASES, paths.bias, strict=True):
        values = {"": found[Term(name)]} if Term(name) in found else {}
        for sensor in sorted(s for other, s in found if other == name and s is not None):
            values[names[sensor]] = each[sensor]
        for who, value in values.items():
            values[who] = _rounded(name, (name == "range_scale") + float(f"{value:.3g}"), 12)
        if values:
            fitted[name] = sensor_items(values)
    return fitted


def _rounded(name: str, value: float, digits: int = 2) -> float:
    declared = parameters(Config)[name]
    return float(min(max(float(f"{value:.{digits}g}"), declared.low), declared.high))

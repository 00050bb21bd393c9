"""Open a run's source, and work out from its files the settings that the user did not give."""

import itertools
import logging
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.config.parameters import Config, given_values, make_config
from uav_tracking.config.schema import parameters
from uav_tracking.logs.detection_log import read_paths
from uav_tracking.logs.paths import PathSource, sized_world
from uav_tracking.logs.rows import ROW, VELOCITY, DetectionLog, with_fields
from uav_tracking.logs.source import LogSource, in_dimensions, open_log, open_truth
from uav_tracking.models.kinds import KINDS
from uav_tracking.models.measurements import EAST, UNNAMED, join, measures, opens_detection
from uav_tracking.progress import Progress
from uav_tracking.simulation.source import Simulation, Source

_LOG = logging.getLogger(__name__)

STRETCHES, STRETCH_STEPS, STRETCH_ROWS = 8, 50, 20_000
"""To fit on a simulation, this many stretches are flown, each of at most so many steps and rows."""
AGILITY = ("process_noise", "manoeuvre_steps")


def prepare(
    *layers: Mapping[str, Any],
    progress: Progress | None = None,
    doubt: Callable[[str], None] = _LOG.warning,
) -> tuple[Source, dict[str, Any]]:
    """The source, and what was worked out. `layers` hold the user's values and no others.

    `doubt` is told, in a sentence, of a fit that should not be believed.
    """
    config = make_config(*layers)
    given = given_values(layers)
    fitted: dict[str, Any] = {}
    if config.detections:
        log = open_log(config, oriented="angles" in given)
        if log.in_space and "dimensions" not in given:
            fitted["dimensions"] = 3
            config = make_config(fitted, *layers)
        log, truth = in_dimensions(log, config), open_truth(config, log)
        if config.fit:
            fitted |= _fit(log, config, given, progress, doubt)
        naming = {"labelled": bool(log.targets), "partly_labelled": not log.labelled}
        return LogSource(make_config(fitted, *layers, naming), log, truth), fitted
    if config.truth:
        paths, plane = read_paths(Path(config.truth).expanduser(), config)
        fitted = sized_world(paths, config, given)
        if config.fit and "process_noise" not in given:
            # The filter may not see the paths, so their agility is fitted as a log's would be.
            named = make_config(fitted, *layers, {"labelled": True, "clutter_rate": 0})
            world = PathSource(named, paths, plane)
            known = {*given, *parameters(Config).keys() - AGILITY - {"fit"}}
            fitted |= _fit(simulated_log(world), world.run_info.config, known, progress, doubt)
        return PathSource(make_config(fitted, *layers), paths, plane), fitted
    return Simulation(config), fitted


def _fit(
    log: DetectionLog,
    config: Config,
    given: Collection[str],
    progress: Progress | None,
    doubt: Callable[[str], None],
) -> dict[str, Any]:
    """With `fit` off among them, so that typing these values back gives the same run."""
    from uav_tracking.logs.fit.settings import fit_settings  # SciPy is slow to import.

    show = progress or (lambda line: None)
    try:
        fitted = fit_settings(
            log, config, given, lambda share: show(f"fitting settings: {share:.0%}"), doubt
        )
    finally:
        show("")
    return fitted | {"fit": False} if fitted and "fit" not in given else fitted


def simulated_log(world: Source) -> DetectionLog:
    """What the sensors detect in a few stretches of a run, as a log."""
    config, parts = world.run_info.config, [_as_rows(join([]), world.run_info.config)]
    every, room = max(min(config.steps, 20_000) // STRETCHES, STRETCH_STEPS), 0
    for truth in itertools.islice(world.truths(), STRETCHES * every):
        room = room if truth.step % every else STRETCH_ROWS
        if truth.step % every >= STRETCH_STEPS or room <= 0:
            continue
        made = join(world.scans(range(config.num_uavs), truth))
        parts.append(rows := _as_rows(made[measures(made) & (made["target"] != UNNAMED)], config))
        rows["time"] = truth.step * config.step_period
        room -= len(rows)
    return DetectionLog(world.run_info.sensors, world.run_info.targets, np.concatenate(parts))


def _as_rows(made: np.ndarray, config: Config) -> np.ndarray:
    """A row for each simulated detection, which has every kind in `measures`."""
    first = made[opens_detection(made)]
    rows, unread = np.zeros(len(first), ROW), np.full(len(first), np.nan)
    columns = {name: first[name] for name in ("sensor", "target", "sensor_x", "sensor_y")}
    columns |= dict.fromkeys(("range", "bearing", "range_std", "bearing_std"), unread)
    for code, kind in KINDS.items():
        if kind.name in config.measures:
            own = made[made["kind"] == code]
            std = f"{kind.name}_std" if code < EAST else "range_std"
            columns |= {kind.name: own["value"], std: own["std"]}
    if "range_rate" in columns:  # They are over the ground already.
        columns |= dict.fromkeys(VELOCITY, np.zeros(len(rows)))
    rows["sensor_z"], rows["slant"] = first["height"] + config.plane_height, True
    rows = with_fields(rows, columns)
    if config.range_model == "half_squared" and "range" in config.measures:
        rows["range"] = np.sqrt(2 * np.abs(rows["range"]) + rows["range_std"] / 100)
        rows["range_std"] /= rows["range"]
    return rows

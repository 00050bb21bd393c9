"""True paths from a file: step by step, and as a world for the simulated swarm to fly over."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from uav_tracking.config.parameters import MAX_GATHERED, Config
from uav_tracking.config.schema import parameters
from uav_tracking.config.settings import MAX_TARGETS, MAX_UAVS
from uav_tracking.errors import InputError
from uav_tracking.models.plane import Plane, origin_of
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.source import RunInfo, Simulation

MAX_FILE_STEPS = 1_000_000
CROSSING_STEPS = 50
"""Steps in which a UAV flies the length of the area, as in the paper's scenario."""
_CHUNK = 256  # Steps interpolated at a time.

TruePaths = Mapping[str, np.ndarray]
"""Each target's rows of time, x and y, and in three dimensions z, which is NaN if unknown."""


class PathSource(Simulation):
    """The area is centred on the paths. A target exists from its first row to its last."""

    def __init__(self, config: Config, paths: TruePaths, plane: Plane | None) -> None:
        low, high = _extent(paths)
        span = math.floor((high[0] - low[0]) / config.step_period + 1e-6) + 1
        steps = min(span, config.steps or span)
        refuse_past_limits(config.truth, targets=len(paths), steps=steps)
        super().__init__(dataclasses.replace(config, num_targets=len(paths), steps=steps))
        middle = (low[1:] + high[1:]) / 2
        half = np.array((config.area_width, config.area_length)) / 2
        self._moving = "range_rate" in config.measures
        self.run_info = dataclasses.replace(
            self.run_info,
            targets=tuple(paths),
            bounds=(*(middle - half).tolist(), *(middle + half).tolist()),
            start_time=float(low[0]),
            origin=origin_of(plane),
        )
        self._paths = {
            name: _with_heights(path, config).repeat(1 + (len(path) == 1), 0)
            for name, path in paths.items()
        }

    def truths(self) -> Iterator[Truth]:
        for truth in true_steps(self._paths, self.run_info, moving=self._moving):
            yield dataclasses.replace(truth, in_view=~np.isnan(truth.position[:, 0]))


def sized_world(paths: TruePaths, config: Config, given: Mapping[str, Any]) -> dict[str, float]:
    """The settings of a world that fits the paths, in the proportions of the paper's scenario.

    A step is the usual time between a path's rows. A radar reaches over half the area's longer
    side, and its ranges are as good as its bearings are at half that reach.
    """
    low, high = _extent(paths)
    gaps = np.concatenate([np.diff(np.unique(path[:, 0])) for path in paths.values()])
    size = np.maximum(high[1:] - low[1:], 0.1 * (high[1:] - low[1:]).max() or 1.0)
    values: dict[str, float] = {}

    def settle(name: str, value: float) -> Any:
        if name not in given:
            declared = parameters(Config)[name]
            values[name] = float(f"{np.clip(value, declared.low, declared.high):.3g}")
        return values.get(name, getattr(config, name))

    period = settle("step_period", np.median(gaps) if len(gaps) else config.step_period)
    width, length = settle("area_width", 1.02 * size[0]), settle("area_length", 1.02 * size[1])
    settle("uav_speed", length / CROSSING_STEPS / period)
    reach = settle("radar_range", Config.radar_range / Config.area_length * max(width, length))
    if config.range_model == "distance":
        settle("range_std", Config.bearing_std[0] * reach / 2)
    return values


def true_steps(
    paths: TruePaths, run_info: RunInfo, only: np.ndarray | None = None, moving: bool = False
) -> Iterator[Truth]:
    """Those of the run's targets that have a path, at each of its steps, or `only` at these.

    If `moving`, they have their velocities.
    """
    config, ids = run_info.config, np.arange(len(run_info.targets))
    wanted = range(config.steps) if only is None else only
    for first in range(0, len(wanted), _CHUNK):
        steps = np.asarray(wanted[first : first + _CHUNK])
        elapsed = steps * config.step_period
        positions, velocities = np.full((2, len(steps), len(ids), config.dimensions), np.nan)
        for target, name in enumerate(run_info.targets):
            if name in paths:
                place = _interpolate(paths[name], run_info.start_time, elapsed)
                positions[:, target, : place.shape[-1]] = place
                if moving:
                    velocities[:, target] = _slope(paths[name], run_info.start_time + elapsed)
        for step, position, velocity in zip(steps.tolist(), positions, velocities, strict=True):
            unseen = np.zeros(len(ids), bool)
            yield Truth(step, ids, position, unseen, config.cutoff, velocity if moving else None)


def with_absences(paths: TruePaths) -> TruePaths:
    """Where a truth lists who is there frame by frame, a target with no row in a frame is absent.

    It does so if most times have three rows or more, and a target comes or goes midway.
    """
    frames, counts = np.unique(
        np.concatenate([p[:, 0] for p in paths.values()]), return_counts=True
    )
    spans = [path[[0, -1], 0] for path in paths.values() if len(path) > 1]
    midway = any(first > frames[1] or last < frames[-2] for first, last in spans if len(frames) > 1)
    if not midway or np.median(counts) < 3:
        return paths
    marked = {}
    for name, path in paths.items():
        at = frames.searchsorted(path[:, 0])
        before = np.flatnonzero(np.diff(at) > 1)
        before = before if 2 * len(before) < len(path) - 1 else before[:0]
        gaps = np.full((len(before), path.shape[1]), np.nan)
        gaps[:, 0] = frames[at[before] + 1]
        marked[name] = np.insert(path, before + 1, gaps, axis=0).repeat(1 + (len(path) == 1), 0)
    return marked


def refuse_past_limits(
    source: str, sensors: int = 0, targets: int = 0, steps: int = 0, rows_at_once: int = 0
) -> None:
    for size, limit, what in (
        (sensors, MAX_UAVS, "sensors"),
        (targets, MAX_TARGETS, "targets"),
        (steps, MAX_FILE_STEPS, "steps: check the times, or raise step_period"),
        (2 * rows_at_once, MAX_GATHERED, "measurements in a step: lower step_period"),
    ):
        if size > limit:
            raise InputError(f"{source}: more than the limit of {limit:,} {what}")


def _extent(paths: TruePaths) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest time, x and y."""
    rows = np.vstack(list(paths.values()))[:, :3]
    return rows.min(axis=0), rows.max(axis=0)


def _interpolate(path: np.ndarray, start: float, elapsed: np.ndarray) -> np.ndarray:
    """One row stands still for ever. Otherwise nothing is known outside the rows' times."""
    if len(path) == 1:
        return path[0, 1:]
    low, high = path[:, 0].searchsorted(start + elapsed[[0, -1]])
    near = path[max(low - 2, 0) : high + 2]
    times, wanted = (near[:, 0] - start).round(6), elapsed.round(6)
    return np.column_stack([np.interp(wanted, times, axis, np.nan, np.nan) for axis in near.T[1:]])


def _slope(path: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The velocity on the leg that ends at each time, or runs through it."""
    end = path[:, 0].searchsorted(times - 1e-6).clip(1, len(path) - 1)
    leg = path[end] - path[end - 1]
    return leg[:, 1:] / np.where(leg[:, :1] > 0, leg[:, :1], np.inf)


def _with_heights(path: np.ndarray, config: Config) -> np.ndarray:
    """In space, rows without a z lie between those with one, or else at `target_height`."""
    if config.dimensions == 2:
        return path[:, :3]
    known = path[~np.isnan(path[:, 3])] if path.shape[1] > 3 else path[:0]
    z = np.interp(path[:, 0], *known.T[::3]) if len(known) else config.target_height
    return np.column_stack((path[:, :3], np.broadcast_to(z, len(path))))

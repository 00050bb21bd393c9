"""Targets that wander a rectangle, and in three dimensions a band of heights."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from uav_tracking.config.settings import MAX_NAMES, WorldSettings
from uav_tracking.errors import RunError
from uav_tracking.models.kinds import wrap
from uav_tracking.models.places import unit_vectors
from uav_tracking.scoring.truth import Truth
from uav_tracking.tracking.streams import Purpose, stream


def wandering(settings: WorldSettings, cutoff: float) -> Iterator[Truth]:
    """The targets at each step from 0, for ever.

    In each step a target dies with the chance 1 − exp(−step_period/target_lifetime), and a new one
    appears at a random place. With s = still_fraction, each target draws anew whether to stand,
    with the chance s, after a mean wait of stop_time·(1 − s). So a stop lasts stop_time.
    Seen from above, the paths are the same in two dimensions and in three.
    """
    count, size = settings.num_targets, np.array([settings.area_width, settings.area_length])
    target = np.arange(count)
    moving = target >= round(settings.still_fraction * count)
    # Straight motion on an unbounded plane, folded into the area, reflects at its edges.
    unfolded, heading = _placement(settings), np.zeros(count)
    heights, born = _Heights(settings), np.zeros(count, bool)
    for step in itertools.count():
        turn = stream(settings.seed, Purpose.HEADING, 0, step).uniform(-np.pi, np.pi, count)
        heading = wrap(heading + turn * (1 - settings.heading_persistence if step else 1))
        if settings.stop_time:
            rng = stream(settings.seed, Purpose.STOP, 0, step)
            mean_wait = settings.stop_time * (1 - settings.still_fraction)
            drawn = rng.exponential(mean_wait, count) < settings.step_period
            moving = np.where(drawn, rng.random(count) >= settings.still_fraction, moving)
        speed = (moving * settings.target_speed)[:, None]
        if step:
            unfolded = unfolded + speed * settings.step_period * unit_vectors(heading)
        if step and settings.target_lifetime:
            rng = stream(settings.seed, Purpose.BIRTH, 0, step)
            born = rng.exponential(settings.target_lifetime, count) < settings.step_period
            target[born] = target.max() + 1 + np.arange(born.sum())
            if settings.labelled and target.max() >= MAX_NAMES:
                raise RunError(f"more than {MAX_NAMES:,} named targets: use labelled:=false")
            unfolded[born] = rng.random((born.sum(), 2)) * size
            heading[born] = rng.uniform(-np.pi, np.pi, born.sum())
        position, order, velocity = _folded(unfolded, size), target.argsort(kind="stable"), None
        if settings.dimensions > 2:
            z, climb = heights.advance(step, speed[:, 0], born)
            position = np.column_stack((position, z))
        if "range_rate" in settings.measures:
            velocity = _mirror(unfolded, size) * speed * unit_vectors(heading)
            velocity = (np.c_[velocity, climb] if settings.dimensions > 2 else velocity)[order]
        yield Truth(step, target[order], position[order], np.zeros(count, bool), cutoff, velocity)


def height_band(settings: WorldSettings) -> tuple[float, float]:
    """The least height of a target, and how far above that it may be.

    Those that fly keep within a tenth of the area's shorter side of target_height. They also keep
    within half of a target_height that is above z = 0, so as to stay clear of the ground.
    """
    if settings.dimensions == 2:
        return settings.target_height, 0.0
    depth = min(settings.area_width, settings.area_length) / 5
    depth = min(depth, settings.target_height) if settings.target_height > 0 else depth
    return settings.target_height - depth / 2, depth


class _Heights:
    """Targets climb and sink by the sine of a phase, which wanders as their heading does.

    They take as long to cross their band of heights as to cross the area's shorter side.
    """

    def __init__(self, settings: WorldSettings) -> None:
        self._settings, (self._least, self._depth) = settings, height_band(settings)
        self._slope = self._depth / min(settings.area_width, settings.area_length)
        self._unfolded, self._phase = np.zeros((2, settings.num_targets))

    def advance(self, step: int, speed: Any, born: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each target's height and rate of climb at the next `step`."""
        settings, new = self._settings, born | (step == 0)
        turn, start = stream(settings.seed, Purpose.CLIMB, 0, step).random((2, len(self._phase)))
        self._phase += np.pi * (2 * turn - 1) * np.where(new, 1, 1 - settings.heading_persistence)
        climb = self._slope * speed * np.sin(self._phase)
        moved = self._unfolded + climb * settings.step_period
        self._unfolded = np.where(new, start * self._depth, moved)
        band = self._unfolded, self._depth
        return self._least + _folded(*band), _mirror(*band) * climb


def _folded(unfolded: np.ndarray, size: Any) -> np.ndarray:
    return size - np.abs(unfolded % (2 * size) - size)


def _mirror(unfolded: np.ndarray, size: Any) -> np.ndarray:
    """−1 where `_folded` reverses the motion, and else 1."""
    return np.where(unfolded % (2 * size) < size, 1.0, -1.0)


def first_estimate(settings: WorldSettings) -> np.ndarray:
    """What the swarm is told of simulated targets before it starts: where they are, with error."""
    position = _placement(settings)
    if settings.dimensions > 2:
        position = np.column_stack((position, _Heights(settings).advance(0, 0.0, True)[0]))
    error = stream(settings.seed, Purpose.FIRST_ESTIMATE).standard_normal(position.shape)
    return position + settings.initial_std * error


def _placement(settings: WorldSettings) -> np.ndarray:
    size = (settings.area_width, settings.area_length)
    return stream(settings.seed, Purpose.PLACEMENT).random((settings.num_targets, 2)) * size

"""Targets that wander a rectangle."""

import itertools
from collections.abc import Iterator

import numpy as np

from uav_tracking.config.settings import MAX_NAMES, WorldSettings
from uav_tracking.errors import RunError
from uav_tracking.models.kinds import wrap
from uav_tracking.scoring.truth import Truth
from uav_tracking.tracking.streams import Purpose, stream


def wandering(settings: WorldSettings, cutoff: float) -> Iterator[Truth]:
    """The targets at each step from 0, for ever.

    In each step a target dies with the chance 1 − exp(−step_period/target_lifetime), and a new one
    appears at a random place. With s = still_fraction, each target draws anew whether to stand,
    with the chance s, after a mean wait of stop_time·(1 − s). So a stop lasts stop_time.
    """
    count, size = settings.num_targets, np.array([settings.area_width, settings.area_length])
    target = np.arange(count)
    moving = target >= round(settings.still_fraction * count)
    # Straight motion on an unbounded plane, folded into the area, reflects at its edges.
    unfolded, heading = _placement(settings), np.zeros(count)
    for step in itertools.count():
        turn = stream(settings.seed, Purpose.HEADING, 0, step).uniform(-np.pi, np.pi, count)
        heading = wrap(heading + turn * (1 - settings.heading_persistence if step else 1))
        if settings.stop_time:
            rng = stream(settings.seed, Purpose.STOP, 0, step)
            mean_wait = settings.stop_time * (1 - settings.still_fraction)
            drawn = rng.exponential(mean_wait, count) < settings.step_period
            moving = np.where(drawn, rng.random(count) >= settings.still_fraction, moving)
        if step:
            stride = (moving * settings.target_speed * settings.step_period)[:, None]
            unfolded = unfolded + stride * np.column_stack((np.cos(heading), np.sin(heading)))
        if step and settings.target_lifetime:
            rng = stream(settings.seed, Purpose.BIRTH, 0, step)
            born = rng.exponential(settings.target_lifetime, count) < settings.step_period
            target[born] = target.max() + 1 + np.arange(born.sum())
            if settings.labelled and target.max() >= MAX_NAMES:
                raise RunError(f"more than {MAX_NAMES:,} named targets: use labelled:=false")
            unfolded[born] = rng.random((born.sum(), 2)) * size
            heading[born] = rng.uniform(-np.pi, np.pi, born.sum())
        position, order = size - np.abs(unfolded % (2 * size) - size), target.argsort(kind="stable")
        yield Truth(step, target[order], position[order], np.zeros(count, bool), cutoff)


def first_estimate(settings: WorldSettings) -> np.ndarray:
    """What the swarm is told of simulated targets before it starts: (targets, 2), with error."""
    error = stream(settings.seed, Purpose.FIRST_ESTIMATE).standard_normal((settings.num_targets, 2))
    return _placement(settings) + settings.initial_std * error


def _placement(settings: WorldSettings) -> np.ndarray:
    size = (settings.area_width, settings.area_length)
    return stream(settings.seed, Purpose.PLACEMENT).random((settings.num_targets, 2)) * size

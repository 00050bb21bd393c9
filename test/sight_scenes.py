"""Scenes of cameras, direction finders and Doppler radars, as logs with no names."""

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

import uav_tracking


class Log:
    def __init__(self, seed, angle=0.002):
        self.rng, self.angle, self.rows, self.due = np.random.default_rng(seed), angle, [], {}

    def scan(self, time, sensor, at, points, kinds, seen=0.95, velocities=None, own=0, **columns):
        """`columns` have a value for each of the `points` (n, 3)."""
        pose = {"time": time, "sensor": sensor} | dict(zip(_AXES, at, strict=True))
        if velocities is not None:
            pose |= dict(zip(("sensor_vx", "sensor_vy"), np.zeros(3) + own, strict=False))
        self.rows.append(pose)
        for index in np.flatnonzero(self.rng.random(len(points)) < seen):
            offset = points[index] - at
            distance = np.linalg.norm(offset)
            x, y, z = offset / distance + self.rng.normal(0, self.angle, 3)
            read = {"range": self.rng.normal(distance, 0.2), "bearing": np.arctan2(y, x)}
            read["elevation"] = np.arctan2(z, np.hypot(x, y))
            if velocities is not None:
                rate = (velocities[index] - own) @ offset / distance
                read["range_rate"] = self.rng.normal(rate, 0.1)
            more = {name: values[index] for name, values in columns.items()}
            self.rows.append(pose | {kind: read[kind] for kind in kinds} | more)

    def track(self, folder, cutoff, **given):
        """The run, the share of the due positions that it holds, and the other tracks a step."""
        pd.DataFrame(self.rows).to_csv(folder / "log.csv", index=False)
        run = uav_tracking.replay(folder / "log.csv", policy="all", **given)
        axes = [name for name in "xyz" if name in run.tracks.dtype.names]
        held, others = [], []
        for time, targets in self.due.items():
            now = run.tracks[np.abs(run.tracks["time"] - time) < run.config["step_period"] / 2]
            shown = np.column_stack([now[name] for name in axes])
            gaps = np.linalg.norm(targets[:, None, : len(axes)] - shown, axis=2)
            near = (gaps[linear_sum_assignment(np.minimum(gaps, cutoff))] < cutoff).sum()
            held.append(near / len(targets))
            others.append(len(now) - near)
        return run, np.mean(held), np.mean(others)


_AXES = "sensor_x", "sensor_y", "sensor_z"
SIGHT = "bearing", "elevation"
POSTS = np.array([[-80, -60, 2], [90, -50, 3], [10, 100, 2], [-90, 60, 4]], float)


def flock(seed, cameras=2, count=5, kinds=SIGHT, false=0.0, blind=(0, 0), seconds=16, step=0.2):
    """Targets circle among cameras that are not in step. While `blind`, only the first one sees."""
    log, flies = Log(seed), "elevation" in kinds
    centre = log.rng.uniform((-30, -30, 15), (30, 30, 45), (count, 3)) * (1, 1, flies)
    phase, turn = log.rng.uniform(0, 7, count), log.rng.choice((-0.2, 0.15, 0.25), count)

    def at(time):
        angle = phase + turn * time
        return (
            centre + np.column_stack((np.cos(angle), np.sin(angle), flies * np.sin(angle) / 4)) * 15
        )

    for time in np.arange(0, seconds, step):
        for index, post in enumerate(POSTS[:cameras]):
            stamp, hidden = time + index * step / 5, index and blind[0] <= time < blind[1]
            stray = log.rng.uniform((-45, -45, 5), (45, 45, 50), (log.rng.poisson(false), 3))
            log.scan(stamp, index, post, np.vstack((at(stamp), stray)), kinds, 0.95 * (not hidden))
        if time > 4:
            log.due[time] = at(time)
    return log


def overflight(seed, speed=8.0, walks=0.0, false=0.0):
    """One camera flies over people on a slope."""
    log = Log(seed, 0.003)
    people = log.rng.uniform((-25, 60, 0), (25, 100, 0), (4, 3))
    people[:, 2] = people[:, 1] / 5
    for time in np.arange(0, 140 / speed, 0.2):
        at, now = np.array([0, speed * time, 70]), people + np.array([walks * time, 0, 0])
        stray = at + log.rng.uniform((-40, -40, -60), (40, 40, -60), (log.rng.poisson(false), 3))
        visible = now[np.abs(now[:, 1] - at[1]) < 45]
        log.scan(time, "camera", at, np.vstack((visible, stray)), SIGHT)
        if 95 < at[1] < 105:
            log.due[time] = now
    return log


def street(seed, speed=8.0, returns=1, stops=False, crosses=False):
    """A Doppler radar drives past posts, behind one car and towards another."""
    log, own = Log(seed, 0.01), np.array([speed, 0, 0])
    posts = np.column_stack((np.arange(0, 240, 6.0), np.resize((-9, 9), 40), np.zeros(40)))
    cars = np.array([[25, 0, 0], [80, 3.5, 0]], float)
    for time in np.arange(0, 10, 0.1):
        velocity = np.array([[10, 0, 0], [-4 * (not stops or time < 5), 0, 0]], float)
        if crosses:  # Round the radar, with no range rate at all.
            velocity[0] = 0.2 * np.cross((0, 0, 1), cars[0])
        body = log.rng.uniform((-2.2, -0.9, 0), (2.2, 0.9, 0), (returns, 2, 3)) * (returns > 1)
        near = posts[np.abs(posts[:, 0] - speed * time) < 60]
        points = np.vstack((*(cars + body), near))
        moving = np.vstack((*[velocity] * returns, 0 * near))
        log.scan(
            time, "radar", own * time, points, ("range", "bearing", "range_rate"), 0.9, moving, own
        )
        if time > 2:
            log.due[time] = cars.copy()
        cars += 0.1 * velocity
    return log

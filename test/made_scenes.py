"""Scenes that users bring, as logs with no names, and where their targets must have tracks."""

import dataclasses

import numpy as np
from scipy.optimize import linear_sum_assignment

import uav_tracking


@dataclasses.dataclass
class Scene:
    seed: int
    noise: tuple[float, float]  # Of ranges and bearings.
    cutoff: float
    rows: list = dataclasses.field(default_factory=list)
    due: dict = dataclasses.field(default_factory=dict)  # By time: each target's position.

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)

    def scan(self, time, sensor, at, points, seen=1.0, yaw=0.0):
        self.rows.append((time, sensor, at.real, at.imag, yaw, np.nan, np.nan))
        for point in np.asarray(points)[self.rng.random(len(points)) < seen] - at:
            distance, bearing = self.rng.normal((abs(point), np.angle(point) - yaw), self.noise)
            self.rows.append((time, sensor, at.real, at.imag, yaw, abs(distance), bearing))

    def clutter(self, rate, reach):
        radius, turn = self.rng.random((2, self.rng.poisson(rate)))
        return reach * radius**0.5 * np.exp(2j * np.pi * turn)

    def track(self, folder, **given):
        """The run, the share of the due positions that it holds, and the other tracks a step."""
        header, log = "time,sensor,sensor_x,sensor_y,sensor_yaw,range,bearing", folder / "log.csv"
        lines = (",".join("" if x != x else f"{x:.6f}" for x in row) for row in self.rows)
        log.write_text("\n".join((header, *lines)))
        run = uav_tracking.replay(log, policy="all", **given)
        tracks, held, others = run.tracks, [], []
        for time, targets in self.due.items():
            lag = time - tracks["time"]
            now = np.abs(lag + 1e-6) <= run.config["step_period"] / 2
            moved = (tracks["velocity_x"] + 1j * tracks["velocity_y"]) * lag
            gaps = np.abs(
                np.array(targets)[:, None] - (tracks["x"] + 1j * tracks["y"] + moved)[now]
            )
            near = gaps[linear_sum_assignment(np.minimum(gaps, self.cutoff))] < self.cutoff
            held += [True] * near.sum() + [False] * (len(targets) - near.sum())
            others.append(now.sum() - near.sum())
        return run, np.mean(held), np.mean(others)


def survey(seed, seen=0.85, noise=1.0, walker=False, turns=False):
    """Two drones with oblong footprints fly out and back over five still people."""
    scene = Scene(seed, (noise, noise / 30), 4 * noise)
    people = scene.rng.uniform(-25, 95, 5) + 1j * (60 + 35 * np.arange(5))
    sightings = np.zeros(5 + walker)
    for time in np.arange(0, 110, 0.5):
        targets = np.append(people, [30 + 1j * (350 - 1.2 * time)] * walker)
        in_view = np.zeros(len(targets), bool)
        for sensor in (0, 1):
            at, yaw = 70 * sensor + 1j * (440 - abs(440 - 8 * time)), np.pi * turns * (time > 55)
            offset = (targets - at) * np.exp(-1j * yaw) - 10j * turns
            inside = (abs(offset.real) < 40) & (abs(offset.imag) < 28)
            scene.scan(
                time, sensor, at, [*targets[inside], *at + scene.clutter(0.1, 28)], seen, yaw
            )
            in_view |= inside
        sightings = (sightings + 1) * in_view
        if (sightings > 6).any():
            scene.due[time] = targets[sightings > 6]
    return scene


def rotating(seed, count=6, period=3.0, sectors=0, false=0, seen=0.9):
    """A radar that stamps each detection, or each of its `sectors`."""
    scene = Scene(seed, (3, 0.01), 30)
    start = scene.rng.uniform(200, 600, count) * np.exp(2j * np.pi * scene.rng.random(count))
    velocity = scene.rng.uniform(0, 5, count) * np.exp(2j * np.pi * scene.rng.random(count))
    for turn in range(25):
        points = np.append(start + velocity * period * (turn + 0.5), scene.clutter(false, 700))
        phase = np.angle(points) / (2 * np.pi) % 1
        phase = np.ceil(phase * sectors) / sectors if sectors else phase
        points[:count] = start + velocity * period * (turn + phase[:count])
        for stamp in (np.arange(sectors) + 1) / sectors if sectors else np.sort(phase):
            scene.scan(period * (turn + stamp), 0, 0j, points[np.isclose(phase, stamp)], seen)
        if 6 <= turn < 24:
            scene.due[period * turn] = start + velocity * period * turn
    if not sectors:
        scene.rows = [row for row in scene.rows if row[-1] == row[-1]]
    return scene


def convoy(seed, count=6, spacing=25, speed=20, false=0, seen=0.93):
    scene, heading = Scene(seed, (1, 0.004), 10), np.exp(1j * seed)
    for time in range(35):
        vans = (speed * (time - 15) - spacing * np.arange(count) + 250j) * heading
        scene.scan(time, 0, 0j, [*vans, *scene.clutter(false, 700)], seen)
        if time >= 10:
            scene.due[time] = vans
    return scene


def dropped_frames(seed, rate=25, longest=1.2, says_so=False):
    """Four cars circle a camera. If it `says_so`, the frames in a gap are there, and empty."""
    scene, radius, time = Scene(seed, (0.2, 0.004), 2), 40 + 8 * np.arange(4), 0
    while time < 10:
        cars = radius * np.exp(1j * (np.arange(4) * 1.5 + time * 9 / radius))
        scene.scan(time, 0, 0j, cars, 0.97)
        if time > 2:
            scene.due[time] = cars
        lost = int(scene.rng.uniform(0.3, longest) * rate) * (scene.rng.random() < 1 / rate)
        for frame in range(lost * says_so):
            scene.scan(time + (1 + frame) / rate, 0, 0j, [])
        time += (1 + lost) / rate
    return scene


def wobble(seed, jump=2.0, share=0.35, speed=0.0):
    """A bus whose centre jumps, beside two walkers."""
    scene = Scene(seed, (0.1, 0.006), 1.25 * jump)
    for time in np.arange(0, 12, 0.1):
        targets = np.array(
            [15 + (5 + speed * time) * 1j, -8 + (time - 9) * 1j, 5 - 9j + 0.7 * time]
        )
        aside = jump * (scene.rng.random() < share if share else scene.rng.uniform(-0.5, 0.5))
        scene.scan(time, 0, 0j, targets + np.array([aside, 0, 0]))
        if time > 3:
            scene.due[time] = targets
    return scene


def fast(seed, speed=100, false=1):
    scene = Scene(seed, (3, 0.003), 40)
    for time in range(30):
        planes = speed * (time - 15) * np.array([1, -0.6 + 0.8j]) + (900j, 1200)
        scene.scan(time, 0, 0j, [*planes, *scene.clutter(false, 2500)], 0.95)
        if time >= 8:
            scene.due[time] = planes
    return scene

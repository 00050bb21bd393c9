"""Made-up logs of cameras, Doppler radars and placed detections, with known noise."""

import csv
from pathlib import Path

import numpy as np

PERIOD, STEPS = 0.2, 40
MASTS = np.array([[-30.0, -25, 9], [32, -28, 12], [2, 40, 10]])
STD = {"range": 0.3, "bearing": 0.004, "elevation": 0.002, "range_rate": 0.15, "place": 0.5}


def paths(targets: int, flying: bool, speed: float = 2.0) -> tuple[np.ndarray, np.ndarray]:
    """Positions and velocities (steps, targets, 3) on gentle curves that start well apart."""
    time, phase = PERIOD * np.arange(STEPS)[:, None], 2 * np.pi * np.arange(targets) / targets
    heading = phase + 2 + 0.15 * time
    climb = 0.5 * np.cos(0.4 * time + phase) * flying
    velocity = np.stack((speed * np.cos(heading), speed * np.sin(heading), climb), axis=-1)
    start = np.column_stack((12 * np.cos(phase), 12 * np.sin(phase), (25 + 2 * phase) * flying))
    return start + PERIOD * (velocity.cumsum(axis=0) - velocity / 2), velocity


def observed(position, velocity, measures, sensors=MASTS, drift=(0, 0, 0), seed=0) -> list[dict]:
    """A row for each step, sensor and target. The sensors move at the velocity `drift`."""
    rng, rows = np.random.default_rng(seed), []
    for step, sensor, target in np.ndindex(len(position), len(sensors), position.shape[1]):
        at = sensors[sensor] + np.multiply(drift, step * PERIOD)
        x, y, z = offset = position[step, target] - at
        distance, error = np.linalg.norm(offset), {k: rng.normal(0, s) for k, s in STD.items()}
        if "range" not in measures and "elevation" in measures:  # A camera errs across its ray.
            error["bearing"] *= distance / np.hypot(x, y)
        true = {
            "range": distance,
            "bearing": np.arctan2(y, x),
            "elevation": np.arcsin(z / distance),
        }
        true["range_rate"] = offset @ (velocity[step, target] - drift) / distance
        row = {"time": round(step * PERIOD, 6), "sensor": f"s{sensor}", "target": f"t{target}"}
        if measures == ["place"]:
            east, north = position[step, target, :2] + rng.normal(0, STD["place"], 2)
            row |= {"latitude": 47 + north / 111_171, "longitude": 8 + east / 76_056}
        else:
            row |= dict(zip(("sensor_x", "sensor_y", "sensor_z"), at, strict=True))
            row |= {name: true[name] + error[name] for name in measures}
        rows.append(row)
    return rows


def saved(path: Path, rows: list[dict], without: tuple[str, ...] = ()) -> Path:
    titles = [title for title in {k: 0 for row in rows for k in row} if title not in without]
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, titles, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    return path

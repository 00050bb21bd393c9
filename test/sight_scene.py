"""A log of masts with cameras or other sensors, of which the mast `b` may be wrong."""

import numpy as np

MASTS = {"a": (0, 0, 12), "b": (60, 0, 10), "c": (30, 70, 14), "d": (-10, 50, 9)}
CAMERA, RADAR, BEARINGS = ("bearing", "elevation"), ("range", "bearing"), ("bearing",)
DOPPLER = (*RADAR, "range_rate")
NOISE = {"range": 0.2, "bearing": 0.004, "elevation": 0.004, "range_rate": 0.1}
SETTINGS = {"fit": False, "step_period": 0.5, "process_noise": 1, "policy": "all"}
SETTINGS |= {f"{kind}_std": std for kind, std in NOISE.items()}
STARTS = np.array(((20, 30, 0), (40, 15, 0), (35, 45, 0)), float)


def detections(kinds, height=0.0, named=False, wrong=None, steps=30, drive=0.0, classes=()):
    """Columns. `kinds` is by mast, and `wrong` changes the readings of `b`, by column. The masts
    `drive` along x at so many m/s. Each target may have one of `classes`."""
    rng, rows = np.random.default_rng(0), []
    velocity = np.array(((1.2, 0, 0), (-0.6, 1, 0), (0, -0.8, 0)))
    for time in np.arange(steps) * SETTINGS["step_period"]:
        for mast, own in kinds.items():
            at = MASTS[mast] + time * np.array((drive, 0, 0))
            for n, (x, y, z) in enumerate(STARTS + (0, 0, height) + velocity * time - at):
                distance = np.sqrt(x * x + y * y + z * z)
                true = {"range": distance, "bearing": np.arctan2(y, x)}
                true["elevation"] = np.arcsin(z / distance)
                true["range_rate"] = (velocity[n] - (drive, 0, 0)) @ (x, y, z) / distance
                row = {"time": time, "sensor": mast, "target": f"t{n}" * named}
                row |= dict(zip(("sensor_x", "sensor_y", "sensor_z"), at, strict=True))
                row |= {"sensor_vx": drive, "sensor_vy": 0} if "range_rate" in own else {}
                row |= {"class": classes[n]} if classes else {}
                for kind in dict.fromkeys(kind for each in kinds.values() for kind in each):
                    row[kind] = true[kind] + NOISE[kind] * rng.normal() if kind in own else ""
                changes = wrong.items() if wrong and mast == "b" else ()
                rows.append(row | {name: change(row[name]) for name, change in changes})
    return rows


def write_log(folder, kinds, **scene):
    rows = detections(kinds, **scene)
    lines = [",".join(map(str, row)) for row in (rows[0], *(row.values() for row in rows))]
    (folder / "log.csv").write_text("\n".join(lines))
    return folder / "log.csv"

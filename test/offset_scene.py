"""A log of masts that watch the same targets, of which the mast `b` may be wrong."""

import numpy as np

MASTS = {"a": 0, "b": 80, "c": 40 + 80j}
SETTINGS = {"fit": False, "range_std": 0.3, "bearing_std": 0.01, "step_period": 0.1}


def write_log(
    folder, masts="ab", named=False, turn=0, shift=0, longer=0, noise=1, speed=2, **scene
):
    """`scene` may give the `starts` of the targets, the `clutter` of a scan, the masts' `reach`,
    the `lag` of each behind the last in s, and the number of `steps`."""
    rng, lines = np.random.default_rng(0), ["time,sensor,sensor_x,sensor_y,target,range,bearing"]
    starts = np.array(scene.get("starts", (20 + 30j, 45 + 15j, 55 + 50j)))
    heading = 1 if "starts" in scene else np.exp(2j * np.arange(len(starts)))
    for step in range(scene.get("steps", 40)):
        for index, mast in enumerate(masts):
            time, wrong = step / 10 + index * scene.get("lag", 0), mast == "b"
            clutter = rng.uniform(0, 80, (scene.get("clutter", 0), 2)) @ (1, 1j)
            stated = MASTS[mast] + shift * wrong
            for n, seen in enumerate(np.append(starts + speed * heading * time, clutter)):
                ray = (seen - MASTS[mast]) * np.exp(1j * turn * wrong)
                errors = noise * rng.normal(size=2) * (0.3, 0.01)
                reading = f"{abs(ray) + longer * wrong + errors[0]},{np.angle(ray) + errors[1]}"
                place = f"{time},{mast},{stated.real},{stated.imag},{f't{n}' * named}"
                lines += [f"{place},{reading}"] * int(abs(ray) < scene.get("reach", np.inf))
    (folder / "log.csv").write_text("\n".join(lines))
    return folder / "log.csv"

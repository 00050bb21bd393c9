"""From a detector's `vision_msgs/Detection2DArray` to lines of sight."""

from typing import Any, NamedTuple

import numpy as np

from uav_tracking.logs.readings import ValuesByKind
from uav_tracking.models.lens import Lens, sight_angles, sight_bearing_std
from uav_tracking.models.measurements import BEARING, ELEVATION

HEIGHT_RATIO = 3.0
"""How many times as tall as wide an object on the ground is taken to be, as a person is."""
MAX_LABEL = 64


class Boxes(NamedTuple):
    centre: np.ndarray  # (n, 2) in pixels.
    size: np.ndarray  # (n, 2)
    score: np.ndarray  # Of the best hypothesis; NaN if the detector gives none.
    label: np.ndarray  # Its class, or "".

    def take(self, kept: np.ndarray) -> "Boxes":
        return Boxes(*(column[kept] for column in self))


def read_boxes(message: Any) -> Boxes:
    """In the layout of any release of vision_msgs."""
    numbers, labels = [], []
    for detection in message.detections:
        box, label, score = detection.bbox, "", 0.0
        centre = getattr(box.center, "position", box.center)
        if guesses := [getattr(each, "hypothesis", each) for each in detection.results]:
            best = max(guesses, key=lambda guess: guess.score)
            label, score = best.class_id if hasattr(best, "class_id") else best.id, best.score
        # A score of 0 is one that the detector left unset.
        numbers.append(
            (centre.x, centre.y, box.size_x, box.size_y, box.center.theta, score or None)
        )
        labels.append(str(label).strip()[:MAX_LABEL])
    table = np.array(numbers, float).reshape(-1, 6)
    if not (np.abs(table[:, :5]) < 1e9).all():
        raise ValueError("one of its boxes is not finite")
    if 0 < table[:, :4].max(initial=0) <= 1:
        raise ValueError("its boxes are all within 1: give them in pixels")
    size, theta = np.abs(table[:, 2:4]), table[:, 4:5]
    upright = size * np.abs(np.cos(theta)) + size[:, ::-1] * np.abs(np.sin(theta))
    return Boxes(table[:, :2], upright, table[:, 5], np.array(labels, object))


def footing(boxes: Boxes, lens: Lens, rotation: np.ndarray) -> np.ndarray:
    """(n, 2) the pixel at which each box's object stands on the ground.

    It lies from the centre towards the edge that is lowest in the world. Seen at δ below the
    horizon, an object's height h and width w fill h cos δ and w sin δ of that way, and only the
    first leads to its foot: so it is the lower edge from the side, and the centre from above.
    """
    rays, down = lens.rays(boxes.centre), -rotation[2]
    sine = rays @ down
    way = (down[:2] * rays[:, 2:] - rays[:, :2] * down[2]) * lens.focal
    to_edge = (boxes.size / 2 / (np.abs(way) + 1e-9)).min(axis=1)
    height = HEIGHT_RATIO * np.sqrt(np.maximum(1 - sine**2, 0))
    return boxes.centre + way * (to_edge * height / (height + np.abs(sine)))[:, None]


def sight_readings(
    boxes: Boxes, lens: Lens, rotation: np.ndarray, stds: np.ndarray, on_the_ground: bool
) -> ValuesByKind:
    """With the `stds` of a bearing and an elevation. NaN for a box that no ray leads to.

    The picture's edge may hide as much again of a box that it cuts, which is counted as noise.
    """
    pixels = footing(boxes, lens, rotation) if on_the_ground else boxes.centre
    bearing, elevation = sight_angles(lens.rays(np.nan_to_num(pixels, nan=-1e9)), rotation)
    room = np.minimum(boxes.centre, lens.size - boxes.centre) - boxes.size / 2
    hidden = ((room < 1) * boxes.size / lens.focal).max(axis=1) / 2
    sideways, upwards = np.hypot(stds[:, None], hidden)
    return {
        BEARING: (bearing, sight_bearing_std(sideways, elevation)),
        ELEVATION: (elevation, upwards),
    }

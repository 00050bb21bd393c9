"""Decode a bag's boxes, whose type is not a stock one and has changed between releases of ROS."""

import contextlib
import functools
from typing import Any

from uav_tracking.bags.types import BagMessage

_SHARED = {
    "Detection2DArray": "std_msgs/Header header, Detection2D[] detections",
    "BoundingBox2D": "geometry_msgs/Pose2D center, float64 size_x, float64 size_y",
}
_BOX = "std_msgs/Header header, ObjectHypothesisWithPose[] results, BoundingBox2D bbox"
_GUESS = "string id, float64 score, geometry_msgs/PoseWithCovariance pose"
_TAILS = "string id", "sensor_msgs/Image source_img, bool is_tracking, string tracking_id"
"""How a box ends since Galactic, and in Foxy. In bytes, releases differ in nothing else."""


def decode_boxes(raw: BagMessage) -> Any:
    """By the bag's own definition, or else by those above, as bags before Iron hold none."""
    for layout in (raw.definition, *_TAILS) if raw.definition else _TAILS:
        # The generated decoders fail in whatever way the bytes lead to.
        with contextlib.suppress(Exception):
            if store := _store(layout, raw.message_type):
                return store.deserialize_cdr(raw.data, raw.message_type)
    raise ValueError(f"{raw.topic}: not a valid {raw.message_type}")


@functools.lru_cache(maxsize=8)
def _store(layout: str, message_type: str) -> Any:
    """None for a definition that cannot be read."""
    from rosbags.typesys import Stores, TypesysError, get_types_from_msg, get_typestore

    texts = {message_type: layout}
    if layout in _TAILS:
        fields = _SHARED | {"Detection2D": f"{_BOX}, {layout}", "ObjectHypothesisWithPose": _GUESS}
        texts = {
            f"vision_msgs/msg/{name}": text.replace(", ", "\n") for name, text in fields.items()
        }
    store = get_typestore(Stores.ROS2_JAZZY)
    try:
        for name, text in texts.items():
            types = get_types_from_msg(text, name)
            store.register({key: each for key, each in types.items() if key not in store.types})
    except TypesysError:
        return None
    return store

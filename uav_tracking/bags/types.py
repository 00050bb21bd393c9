"""A recorded message, and the definitions of the stock ROS 2 message types."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from rosbags.typesys.store import Typestore

METADATA_FILE = "metadata.yaml"
METADATA_KEY = "rosbag2_bagfile_information"
UNREMAPPED = "unremapped_topic"
"""In the metadata of an MCAP channel: the topic's name before it was remapped."""
NoteFault = Callable[[str], None]
"""Told what is wrong with a file, as the end of a sentence that begins with its name."""


class BagMessage(NamedTuple):
    topic: str
    message_type: str
    nanoseconds: int
    data: bytes
    definition: str = ""  # Of its type, as the text of .msg files, where the bag holds that.


@functools.cache
def typestore() -> "Typestore":
    """Jazzy's types, loaded on first use because that is slow."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_JAZZY)

"""The recorder: it writes what the swarm publishes to a rosbag2 bag."""

import contextlib
import math
import time
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.serialization import serialize_message
from rclpy.subscription import Subscription
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64, String, UInt8MultiArray

from uav_tracking.bags.types import typestore
from uav_tracking.bags.writer import BagWriter
from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.messages import topics, wire
from uav_tracking.messages.assembler import POSE, SEARCHED, streams
from uav_tracking.messages.run_info import run_info_to_text
from uav_tracking.results import require_unused
from uav_tracking.ros.nodes.listener import Listener
from uav_tracking.ros.nodes.messages import LATCHED, STREAM
from uav_tracking.ros.parameters import bag_folder
from uav_tracking.simulation.source import RunInfo

FLUSH_PERIOD = 0.25
"""The most seconds of messages that are lost if the process is killed."""


class RecorderNode(Listener):
    """The bag begins with the first step, so a start that fails leaves its folder free."""

    def __init__(self) -> None:
        super().__init__(topics.RECORDER)
        if not (folder := bag_folder(self.options.get("record", ""))):
            raise InputError("the recorder needs the parameter record: a new folder for the bag")
        self._folder = Path(folder)
        require_unused(self._folder)
        self._bag: BagWriter | None = None
        self._unwritten_config: bytes | None = None
        # Counting from the start keeps the bag in order when the wall clock is set back.
        self._epoch = time.time_ns() - time.monotonic_ns()
        typestore()  # Slow to load: better now than in the first step.

    def update(self, run_info: RunInfo) -> None:
        self._unwritten_config = serialize_message(String(data=run_info_to_text(run_info)))
        if self._bag:  # No message may follow, and the last step may need its classes.
            self._write_config()

    def subscribe(self, run_info: RunInfo) -> list[Subscription]:
        self.update(run_info)
        config, types = run_info.config, {POSE: PoseStamped, SEARCHED: OccupancyGrid}
        kinds = {
            **{topic: types.get(kind, PointCloud2) for topic, (kind, _) in streams(config).items()},
            **dict.fromkeys(map(topics.packet, range(config.num_leaders)), UInt8MultiArray),
            **dict.fromkeys(topics.SCORES.values(), Float64),
            topics.OBJECTS: PointCloud2,
            topics.DIAGNOSTICS: DiagnosticArray,
        }
        if config.flight != "lanes":
            kinds |= dict.fromkeys(map(topics.goal, range(config.num_uavs)), PoseStamped)
        resolve = self.resolve_topic_name
        self._names = {
            topic: (resolve(topic), resolve(topic, only_expand=True))
            for topic in (*kinds, topics.CONFIG)
        }
        return [self._record(topic, kind, config) for topic, kind in kinds.items()]

    def tick(self, now: float) -> None:
        self.wakeup = math.inf
        if self._bag:
            self._bag.flush()

    def close(self) -> None:
        if self._bag:
            self._bag.close()

    def _record(self, topic: str, kind: Any, config: Config) -> Subscription:
        def write(data: bytes) -> None:
            if topic == topics.DIAGNOSTICS:
                if self._bag:
                    self._write(topic, kind, data)
                return
            self._write_config()
            self._write(topic, kind, data)
            step = None
            if topic == topics.TARGETS:
                with contextlib.suppress(ValueError):
                    step = wire.read_step(data, config)
            self.heard(step)

        return self.listen(kind, topic, bytes, write)

    def _write_config(self) -> None:
        if data := self._unwritten_config:
            self._unwritten_config = None
            self._write(topics.CONFIG, String, data)

    def _write(self, topic: str, kind: Any, data: bytes) -> None:
        self._bag = self._bag or BagWriter(self._folder)
        type_name = f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"
        name, unremapped = self._names[topic]
        depth = (LATCHED if kind is String else STREAM).depth
        self._bag.add_topic(name, type_name, kind is String, depth, unremapped)
        self._bag.write(name, self._epoch + time.monotonic_ns(), data)
        self.wakeup = min(self.wakeup, time.monotonic() + FLUSH_PERIOD)

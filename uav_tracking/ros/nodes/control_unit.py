"""The control unit: it filters what the uplinks carry. It reads the truth only to score."""

import math
import time
from typing import Any

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64

from uav_tracking.link.channel import Channel, Frame
from uav_tracking.link.frames import read_key
from uav_tracking.messages import topics, wire
from uav_tracking.messages.memory import last_seen_cloud
from uav_tracking.messages.objects import objects_cloud
from uav_tracking.messages.status import WorldStatus
from uav_tracking.pipeline.ground import Ground
from uav_tracking.ros.nodes.barrier import StepParts
from uav_tracking.ros.nodes.lockstep import LockstepNode
from uav_tracking.ros.nodes.radio import listen_to_packets
from uav_tracking.scoring.metrics import score
from uav_tracking.simulation.source import RunInfo, briefing
from uav_tracking.tracking.tracks import Uplink


class ControlUnitNode(LockstepNode):
    def __init__(self) -> None:
        super().__init__(topics.CONTROL_UNIT)
        config, leaders = self.config, topics.leaders(self.config)
        self.gather((topics.WORLD, *leaders), 2 * config.deadline)
        self._ground: Ground | None = None
        self._channel, self._world_due = Channel(config), 0.0
        self._key = read_key(True) if config.link_signed else None
        self._classed = False
        """Whether `objects` has a class. Once it has, its fields stay the same."""
        observers = (topics.RECORDER, topics.VISUALIZER)
        self._tracks = self.advertise(
            PointCloud2, topics.TRACKS, (topics.WORLD, *leaders, *observers)
        )
        self._objects = self.advertise(PointCloud2, topics.OBJECTS, (topics.RECORDER,))
        if config.ends_tracks:
            self._last_seen = self.advertise(PointCloud2, topics.LAST_SEEN, observers)
        self._scores = {
            name: self.advertise(Float64, topic, (topics.RECORDER,))
            for name, topic in topics.SCORES.items()
        }
        self.listen(
            PointCloud2,
            topics.TARGETS,
            lambda message: wire.read_truth(message, config),
            lambda truth: self.put(topics.WORLD, truth),
        )
        for leader in range(config.num_leaders):
            self._subscribe(leader)

    def work(self, due: StepParts) -> None:
        if self._ground is None or due.rewound:
            self._channel, prior = Channel(self.config), briefing(self.config, due.step)
            delay = self._channel.max_delay
            self._ground = Ground(self.config.air, self._key, prior, delay, strict=True)
        truth = due.parts.pop(topics.WORLD, None)
        sent = sorted(due.parts.values(), key=lambda part: part.leader)
        arrived = self._channel.carry(due.step, sent)
        tracks, _ = self._ground.step(due.step, arrived, [part.leader for part in sent])
        result = score(tracks.estimate, truth)
        # The scores go first, so that whoever has the last tracks of a run has those too.
        for name, publisher in self._scores.items():
            if not math.isnan(value := getattr(result, name)):
                publisher.publish(Float64(data=value))
        stamp = max(self.world.origin + wire.stamp(due.step, self.config), 0)
        self._classed |= bool(tracks.classes)
        classes = tracks.classes if self._classed else None
        self._objects.publish(
            objects_cloud(stamp, tracks.estimate, self.config.target_height, classes)
        )
        if self.config.ends_tracks:
            self._last_seen.publish(last_seen_cloud(tracks, self.config))
        self._tracks.publish(wire.tracks_cloud(tracks, self.config))
        self.note_silent(self.barrier.silent)
        self.hear_world(self.world)

    def introduce(self, run_info: RunInfo) -> None:
        self._classed |= bool(run_info.classes)

    def hear_world(self, status: WorldStatus) -> None:
        super().hear_world(status)
        self._world_due = time.monotonic() + self.config.pace + 3.5 * self.config.deadline

    def tick(self, now: float) -> None:
        super().tick(now)
        if now < self._world_due:
            self.wakeup = min(self.wakeup, self._world_due)
        elif self._ground:
            self.note_silent({*self.silent, topics.WORLD})

    def figures(self) -> dict[str, Any]:
        return super().figures() | {"lost_uplinks": self._channel.lost}

    def _subscribe(self, leader: int) -> None:
        def take(part: Uplink | Frame, bad_measurements: int = 0) -> None:
            """Under a link_rate the uplink is for observers, and only the packet gets here."""
            if isinstance(part, Frame) or not part.live.link_rate:
                self.put(topics.leader(leader), part, bad_measurements)

        listen_to_packets(self, leader, take)
        self.listen(
            PointCloud2,
            topics.uplink(leader),
            lambda message: wire.read_uplink(message, leader, self.config),
            lambda uplink: take(*uplink),
        )

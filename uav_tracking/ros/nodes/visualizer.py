"""The visualizer: it follows the run, sums it up, and publishes its scene as markers."""

import collections
import contextlib
import dataclasses
import functools
import math
import threading
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from rclpy.duration import Duration
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from uav_tracking.config.parameters import Config
from uav_tracking.drawing.chart import RunPicture
from uav_tracking.drawing.page import Page
from uav_tracking.drawing.scene import caption
from uav_tracking.drawing.search import SensorPaths
from uav_tracking.messages import topics, wire
from uav_tracking.messages.assembler import (
    LAST_SEEN,
    SEARCHED,
    TRACKS,
    TRUTH,
    UPLINK,
    AssembledStep,
    Assembler,
    StreamKey,
    read_part,
    streams,
)
from uav_tracking.outputs import Outputs, Sink
from uav_tracking.ros.nodes.listener import Listener
from uav_tracking.ros.nodes.markers import Markers
from uav_tracking.ros.nodes.messages import LATCHED
from uav_tracking.ros.nodes.verdicts import HeardVerdicts
from uav_tracking.scoring.metrics import FIGURES, Outcome
from uav_tracking.simulation.flight import Pose
from uav_tracking.simulation.source import RunInfo

FRAME_PERIOD, CAPTION_PERIOD = 0.04, 5.0
DUTY = 0.2
"""The most of its time that it spends on markers, so that watching does not slow the swarm."""
PATIENCE = 10.0
"""Seconds for which an array waits until the last one has arrived. RViz counts an array that was
overtaken as lost, which changes its display's status, and then it asks to save on closing."""
_NO_WAIT = Duration(seconds=0)
STALE_STEPS = 5
"""A UAV that has been silent for this long leaves the scene."""
POSES_A_STEP = 16
"""A larger swarm's paths are followed in only some of the steps, as a pose is slow to decode."""


class VisualizerNode(Listener):
    """Under another name it is a monitor, which publishes no markers."""

    def __init__(
        self,
        name: str = topics.VISUALIZER,
        talkative: bool = False,
        on_show: bool = False,
        sinks: Sequence[Sink] = (),
    ) -> None:
        """If `talkative`, it logs the caption now and then, and a summary at the end.

        `on_show` says that the caller will ask for pictures, whether or not anyone wants markers.
        """
        super().__init__(name)
        self._talkative, self._on_show, self.sinks = talkative, on_show, list(sinks)
        self._uav_subscriptions: list[Subscription] = []
        self._lock = threading.RLock()
        """Held while `outputs` changes."""
        self.outputs: Outputs | None = None
        self._assembler = Assembler(eager=True)
        self._poses: dict[int, collections.deque[bytes]] = {}
        self._scans: dict[int, collections.deque[bytes]] = {}
        self._next_frame = self._next_caption = 0.0
        self.verdicts = HeardVerdicts(self)
        self._markers, self._publisher = Markers(), None
        if name == topics.VISUALIZER:
            self._publisher = self.create_publisher(MarkerArray, topics.MARKERS, LATCHED)

    def subscribe(self, run_info: RunInfo) -> list[Subscription]:
        config = run_info.config
        with self._lock:
            self.outputs = Outputs(run_info, self.sinks)
        self._assembler = Assembler(eager=True, remembers=config.associates)
        self._follow_uavs(False)
        self._follow_uavs(self._on_show)
        return self._follow(config, TRUTH, TRACKS, UPLINK, LAST_SEEN)

    def update(self, run_info: RunInfo) -> None:
        if self.outputs:
            self.outputs.run_info = run_info

    @property
    def latest(self) -> Outcome | None:
        return self.outputs.scenes.latest if self.outputs else None

    def picture(self) -> RunPicture | None:
        with self._lock:
            if not self.outputs or not self.latest:
                return None
            return self.outputs.picture(*self.sensed(self.latest.tracks.step))

    def sensed(self, now: int) -> tuple[dict[int, Pose], list[np.ndarray]]:
        """The UAVs' poses and scans at a recent step."""
        with self._lock:
            config, scans = self.outputs.run_info.config if self.outputs else self.config, []
            for uav, recent in self._scans.items():
                for data in list(recent):
                    with contextlib.suppress(ValueError):
                        if wire.read_step(data, config) == now:
                            scans.append(wire.read_scan(data, uav, config)[0].measurements)
            return self._poses_at(now, config), scans

    def tick(self, now: float) -> None:
        self.wakeup = math.inf
        if not self._publisher or not self.run_info:
            return
        watched = self._publisher.get_subscription_count() > 0
        if self._follow_uavs(watched or self._on_show) or not watched:
            # The scene stays owed to whoever comes, and the UAVs need a step to be heard.
            self.wakeup = self._next_frame = now + 0.25
        elif now < self._next_frame + PATIENCE and not self._publisher.wait_for_all_acked(_NO_WAIT):
            self.wakeup = now + FRAME_PERIOD
        elif picture := self.picture():
            marks = Page(picture.scene.bounds or self.run_info.bounds).marks(
                picture.scene, picture.chart
            )
            self._publisher.publish(self._markers.array(marks))
            self._next_frame = now + max(FRAME_PERIOD, (time.monotonic() - now) / DUTY)

    def close(self) -> None:
        for step in self._assembler.flush():
            self._show(step)
        if self._talkative and self.outputs and self.latest:
            row = self.outputs.tally.row(self.outputs.run_info.config)
            figures = (
                f"{name} {row[name]:.3g}"
                for name in FIGURES
                if not math.isnan(row.get(name, math.nan))
            )
            self.get_logger().info(f"{self.outputs.tally.steps} steps: {', '.join(figures)}")
            if said := self.verdicts.fields():
                self.get_logger().info(said["verdict"])

    def _poses_at(self, now: int, config: Config) -> dict[int, Pose]:
        poses = {}
        for uav, recent in self._poses.items():
            for data in reversed(list(recent)):
                with contextlib.suppress(ValueError, RuntimeError):
                    step, pose = wire.read_pose(deserialize_message(data, PoseStamped), config)
                    if step > now - STALE_STEPS:
                        poses[uav] = pose
                    if step <= now:
                        break
        return poses

    def _follow_uavs(self, wanted: bool) -> bool:
        """Poses and scans are most of all messages, so they are heard only while they are drawn.

        So is the searched area. Returns whether anything changed.
        """
        if wanted == bool(self._uav_subscriptions):
            return False
        for subscription in self._uav_subscriptions:
            self.destroy_subscription(subscription)
        config = self.outputs.run_info.config if self.outputs else self.config
        uavs = range(config.num_uavs if wanted and self.outputs else 0)
        with self._lock:
            if self.outputs:
                self.outputs.scenes.paths.interrupt()
            self._poses = {uav: collections.deque(maxlen=3) for uav in uavs}
            self._scans = {uav: collections.deque(maxlen=8) for uav in uavs if config.associates}
        self._uav_subscriptions = self._follow(config, SEARCHED) if uavs else []
        for uav, recent in self._poses.items():
            self._keep(PoseStamped, topics.pose(uav, config), recent)
        for uav, recent in self._scans.items():
            self._keep(PointCloud2, topics.radar(uav), recent)
        return True

    def _keep(self, kind: Any, topic: str, recent: collections.deque[bytes]) -> None:
        self._uav_subscriptions.append(self.listen(kind, topic, bytes, recent.append))

    def _follow(self, config: Config, *kinds: str) -> list[Subscription]:
        def take(stream: StreamKey, stamped: tuple[int, Any]) -> None:
            self.heard(stamped[0] if stream[0] == TRUTH else None)
            for step in self._assembler.add(stream, *stamped):
                self._show(step)

        return [
            self.listen(
                OccupancyGrid if stream[0] == SEARCHED else PointCloud2,
                topic,
                functools.partial(read_part, stream=stream, config=config),
                functools.partial(take, stream),
            )
            for topic, stream in streams(config, kinds).items()
        ]

    def _show(self, step: AssembledStep) -> None:
        if self.outputs and (outcome := step.outcome):
            config, poses = self.outputs.run_info.config, {}
            is_sampled = step.number % math.ceil(config.num_uavs / POSES_A_STEP) == 0
            if is_sampled and SensorPaths.shown_in(self.outputs.run_info):
                poses = self._poses_at(step.number, config)
            with self._lock:
                self.outputs.add(dataclasses.replace(outcome, poses=poses))
            self.wakeup = min(self.wakeup, self._next_frame)
            if self._talkative and time.monotonic() >= self._next_caption:
                self._next_caption = time.monotonic() + CAPTION_PERIOD
                self.get_logger().info(caption(outcome))

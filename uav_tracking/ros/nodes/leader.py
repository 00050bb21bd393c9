"""A swarm leader: it hears scans, and sends the few measurements that fit its uplink."""

import collections
import functools
import importlib
import time
from collections.abc import Collection, Iterable
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription
from sensor_msgs.msg import PointCloud2

from uav_tracking.config.parameters import LIVE, Config
from uav_tracking.errors import InputError
from uav_tracking.messages import topics, wire
from uav_tracking.messages.status import WorldStatus
from uav_tracking.models.measurements import join
from uav_tracking.pipeline.air import Air
from uav_tracking.pipeline.link import CountedLink
from uav_tracking.ros.nodes.barrier import StepParts
from uav_tracking.ros.nodes.lockstep import LockstepNode
from uav_tracking.ros.nodes.messages import goal_message, searched_message
from uav_tracking.ros.nodes.radio import Radio
from uav_tracking.ros.nodes.verdicts import LiveVerdict
from uav_tracking.simulation.flight import heard_by
from uav_tracking.simulation.source import RunInfo, briefing
from uav_tracking.steering.pilot import Pilot
from uav_tracking.tracking.budget import home_leaders
from uav_tracking.tracking.policies.innovation import loops
from uav_tracking.tracking.policies.registry import POLICIES, load_policy
from uav_tracking.tracking.tracks import Scans, Tracks, Uplink

JOINING_STEPS = 20
"""How long a leader that joins a running swarm waits for tracks before it starts its own."""
SEARCHED_PERIOD = 1.0
"""The least wall time between two messages of the searched area, in s."""


class LeaderNode(LockstepNode):
    live = LIVE

    def __init__(self, name: str) -> None:
        super().__init__(name)
        config = self.config
        self._index = index = self.take_number("leader", config.num_leaders)
        members = _uavs_to_hear(index, config, range(config.num_leaders))
        self._members = set(map(topics.uav, members))
        self.gather(self._members, config.deadline)
        self._policies = dict.fromkeys((*POLICIES, config.policy, *config.extra_policies))
        for policy in self._policies:
            load_policy(policy)
        if config.simulated:
            loops(config.expected_gathered, config.range_model)  # Slow to load, so not in a step.
        if config.associates:
            importlib.import_module("uav_tracking.tracking.naming")  # Slow to load too.
        self._verdict = LiveVerdict(self)
        self._pilot = Pilot(config.air, 0, config.flight)
        self._live = config.live
        self._air = Air(config.air, audit=self._verdict.audit, pilot=self._pilot)
        self._goals: dict[int, Publisher] = {}
        if config.flight != "lanes":
            for uav in (home_leaders(config) == index).nonzero()[0].tolist():
                self._advertise_goal(uav, (topics.uav(uav), topics.RECORDER))
        self._tracks: collections.deque[Tracks] = collections.deque(maxlen=8)
        self._missed_tracks = 0
        self._radars: dict[int, Subscription] = {}
        self._hear(members)
        audience = (topics.CONTROL_UNIT, topics.RECORDER, topics.VISUALIZER)
        self._uplink = self.advertise(PointCloud2, topics.uplink(index), audience)
        if config.associates:
            self._searched = self.advertise(
                OccupancyGrid, topics.searched(index), (topics.RECORDER,)
            )
        self._searched_due = 0.0
        self._radio = Radio(self, index)
        self._downlink: Subscription | None = None
        self._follow_tracks(True)
        self.add_on_set_parameters_callback(self._on_set)
        if hasattr(self, "add_pre_set_parameters_callback"):  # Humble has none.
            self.add_pre_set_parameters_callback(self._normalized)

    def is_ready(self, step: int) -> bool:
        """Every leader must choose by the same tracks, unless the control unit is gone."""
        if self._live.link_rate:
            return self._radio.is_ready()
        before = self._step_before(step)
        return not step or bool(self._missed_tracks) or any(t.step == before for t in self._tracks)

    def work(self, due: StepParts) -> None:
        config, step = self.config, due.step
        if due.rewound:
            self._air = self._air.anew()
        if due.rewound or not self._live.link_rate:
            self._radio.reset()
        self._follow_tracks(not self._live.link_rate)
        heard = join(scan.measurements for scan in due.parts.values())
        scans = Scans(step, heard, complete=len(due.parts) == config.num_uavs)
        if self._live.link_rate:
            self.note_silent(self.barrier.silent & self._members)
            if sent := self._radio.send(self._air, scans, self._live):
                self._publish(sent, {*self._radio.alive, self._index})
            return
        earlier = (tracks for tracks in self._tracks if tracks.step < step)
        tracks = max(earlier, key=lambda tracks: tracks.step, default=None)
        if step and (tracks is None or tracks.step < self._step_before(step)):
            self._missed_tracks += 1
        unheard = {topics.CONTROL_UNIT} if self._missed_tracks else set()
        self.note_silent(self.barrier.silent & self._members | unheard)
        if not tracks and 0 < self._missed_tracks < JOINING_STEPS:
            return
        link = CountedLink(config, tracks.forecast if tracks else briefing(config, step), step)
        if tracks:
            link.hear(tracks.forecast, tracks.step + 1, tracks.leaders)
        (only,) = self._air.step(scans, {self._index: self._live}, link)
        self._publish(only.uplink, {*link.alive, self._index})

    def figures(self) -> dict[str, Any]:
        flight = {"flight": self._pilot.flight} if self._goals else {}
        return super().figures() | vars(self._live) | flight | self._radio.figures()

    def introduce(self, run_info: RunInfo) -> None:
        self._verdict.sensors, self._verdict.origin = run_info.sensors, run_info.origin
        self._radio.describe(run_info)
        self._pilot.locate(run_info.corner)

    def hear_world(self, status: WorldStatus) -> None:
        super().hear_world(status)
        self.has_news |= status.state == "finished"  # For the last verdict.

    def report(self, waiting_for: Iterable[str]) -> list[DiagnosticStatus]:
        return super().report(waiting_for) + self._verdict.statuses(self._live)

    def close(self) -> None:
        self._radio.close()

    def _publish(self, uplink: Uplink, alive: Collection[int]) -> None:
        stamp = wire.stamp(uplink.step, self.config)
        if self.config.sensors:  # Whoever flies them goes by their clock.
            stamp = max(stamp + self.world.origin, 0)
        for uav, leg in uplink.legs.items():
            (self._goals.get(uav) or self._advertise_goal(uav)).publish(goal_message(stamp, leg))
        self._show_searched(uplink, alive)
        self._uplink.publish(wire.uplink_cloud(uplink, self.config))
        self._hear(_uavs_to_hear(self._index, self.config, alive))

    def _advertise_goal(self, uav: int, audience: Collection[str] = ()) -> Publisher:
        self._goals[uav] = self.advertise(PoseStamped, topics.goal(uav), audience)
        return self._goals[uav]

    def _show_searched(self, uplink: Uplink, alive: Collection[int]) -> None:
        """Joint leaders have searched the same, so the first speaks for all."""
        config, now = self.config, time.monotonic()
        speaks = config.associates and (config.coordination != "joint" or self._index == min(alive))
        is_due = now >= self._searched_due or uplink.step == config.steps - 1
        if uplink.searched and speaks and is_due and self._searched.get_subscription_count():
            self._searched_due, stamp = now + SEARCHED_PERIOD, wire.stamp(uplink.step, config)
            self._searched.publish(searched_message(stamp, uplink.searched, config.target_height))

    def _follow_tracks(self, wanted: bool) -> None:
        """Under a link_rate there is no downlink."""
        if wanted and not self._downlink:
            read = functools.partial(wire.read_tracks, config=self.config)
            self._downlink = self.listen(PointCloud2, topics.TRACKS, read, self._on_tracks)
        elif self._downlink and not wanted:
            self.destroy_subscription(self._downlink)
            self._downlink, self._missed_tracks = None, 0
            self._tracks.clear()

    def _step_before(self, step: int) -> int:
        """With outside sensors, the world skips the steps that it has no time for."""
        return self.step if self.config.sensors and 0 <= self.step < step else step - 1

    def _on_tracks(self, tracks: Tracks) -> None:
        self._tracks.append(tracks)
        self._missed_tracks, self.wakeup = 0, 0.0

    def _hear(self, uavs: list[int]) -> None:
        """An independent leader tunes in to the UAVs of a dead one, and out when it is back."""
        if self._radars.keys() == set(uavs):
            return
        for uav in self._radars.keys() - uavs:
            self.destroy_subscription(self._radars.pop(uav))
        for uav in set(uavs) - self._radars.keys():
            self._radars[uav] = self._subscribe(uav)
        self.barrier.expect(map(topics.uav, uavs))

    def _subscribe(self, uav: int) -> Subscription:
        return self.listen(
            PointCloud2,
            topics.radar(uav),
            lambda message: wire.read_scan(message, uav, self.config),
            lambda scan: self.put(topics.uav(uav), *scan),
        )

    def _chosen(self, changes: list[Parameter]) -> Config:
        chosen = self.changed(self._live, self._pilot.flight, changes)
        live = chosen.live
        if live.policy not in self._policies:  # A parameter call must never import code.
            raise InputError(
                f"{self.get_name()} was not started with policy {live.policy}: name it in "
                f"extra_policies at the start, or use {', '.join(self._policies)}"
            )
        self._radio.check(live)
        return chosen

    def _normalized(self, changes: list[Parameter]) -> list[Parameter]:
        """Store `Quadratic` as `quadratic`, and 1 as 1.0."""
        try:
            values = vars(self._chosen(changes))
        except InputError:
            return changes
        return [Parameter(c.name, value=values[c.name]) if c.name in LIVE else c for c in changes]

    def _on_set(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            chosen = self._chosen(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._live, self._pilot.flight = chosen.live, chosen.flight
        return SetParametersResult(successful=True)


def _uavs_to_hear(leader: int, config: Config, alive: Collection[int]) -> list[int]:
    return heard_by(leader, config, alive).nonzero()[0].tolist()

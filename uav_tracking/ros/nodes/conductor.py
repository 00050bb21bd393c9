"""The node in the role `world`, whatever its source: it calls the roll and starts the steps."""

import math
import time
from collections.abc import Mapping

from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from uav_tracking.config.links import addresses
from uav_tracking.errors import RunError
from uav_tracking.messages import topics, wire
from uav_tracking.messages.run_info import run_info_to_text
from uav_tracking.messages.status import WorldStatus
from uav_tracking.ros.nodes.barrier import FIRST_STEP_GRACE
from uav_tracking.ros.nodes.base import SwarmNode, brief
from uav_tracking.ros.nodes.messages import LATCHED, QUEUE
from uav_tracking.ros.nodes.roll_call import LISTENERS, TAKEN, Answer, RollCall, read_answers
from uav_tracking.ros.parameters import bag_folder, nodes_of
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.source import RunInfo

MAX_AHEAD = QUEUE // 2
"""How many steps the world may be ahead of its recorder and visualizer."""


class ConductorNode(SwarmNode):
    """A subclass sets `run_info`, and its `tick` calls `call_roll` while `is_calling`."""

    run_info: RunInfo

    def __init__(self) -> None:
        super().__init__(topics.WORLD)
        config = self.config
        recording = bool(bag_folder(self.options.get("record", "")))
        here = set(nodes_of(self.options.get("roles", ""), config, recording))
        roles = {*topics.core(config), *LISTENERS & here} - {topics.WORLD}
        if any(addresses(config)) and topics.CONTROL_UNIT not in here:
            roles.remove(topics.CONTROL_UNIT)  # It may be a ground station, beyond the radio.
        self.since = self.wakeup = time.monotonic()  # Of the roll call, then of the latest step.
        self.call = RollCall(roles, self.since)
        self.said, self.said_at = WorldStatus(), 0.0
        self._progress: dict[str, int] = {}
        self._unheard: set[str] = set()
        self._since_before = self.since
        self._latency = math.inf  # From a step's start to its tracks.
        audience = {*topics.core(config), *LISTENERS} - set(topics.leaders(config))
        self._targets = self.advertise(PointCloud2, topics.TARGETS, audience)
        self._status = self.create_publisher(String, topics.STATUS, LATCHED)
        self._config = self.create_publisher(String, topics.CONFIG, LATCHED)
        self.listen(
            PointCloud2,
            topics.TRACKS,
            lambda data: wire.read_step(data, config),
            lambda step: self._heard(topics.CONTROL_UNIT, step),
        )
        self.listen(DiagnosticArray, topics.DIAGNOSTICS, read_answers, self._on_answers)

    @property
    def is_calling(self) -> bool:
        return self.said.state in ("", "waiting")

    def publish_run_info(self) -> None:
        self._config.publish(String(data=run_info_to_text(self.run_info)))

    def begin_step(self, truth: Truth, now: float) -> None:
        self._since_before = self.since
        self.step, self.since, self.wakeup = truth.step, now, now
        self._targets.publish(wire.truth_cloud(truth, self.config))

    def start_over(self) -> None:
        """Go back to step 0. The others believe it at step 1, so step 0 is not waited for."""
        self.step, self._progress = -1, dict.fromkeys(self._progress, 0)

    def call_roll(self, now: float) -> None:
        if self.count_publishers(self._targets.topic_name) > 1:
            raise RunError(TAKEN)
        self.wakeup, roll = now + 0.02, self.call.roll
        if now < self.call.earliest:
            return
        if not self.said.state:
            self.publish_run_info()
        if self.said.nodes != roll:
            self.announce("waiting")
        elif not (missing := self.call.missing() or brief(self.unconnected(roll))):
            self._progress = dict.fromkeys({topics.CONTROL_UNIT, *LISTENERS} & roll.keys(), -1)
            self.announce("running")
        elif now > self.since + (timeout := self.config.startup_timeout):
            raise RunError(f"gave up after {timeout:g} s of waiting for {missing}")

    def is_tracked(self, now: float, overlap: bool = False) -> bool:
        """Whether the others have caught up, or have had their time.

        With `overlap` the latest step may still be on its way, so that UAVs, leaders and control
        unit can work at once. That lengthens their waits, so it needs steps well within a deadline.
        """
        lead = int(overlap and self._latency < self.config.deadline)
        behind = {
            name
            for name, step in self._progress.items()
            if step < self.step - (lead if name == topics.CONTROL_UNIT else MAX_AHEAD)
        }
        limit = self.since + 3 * self.config.deadline * (1 if self.step else FIRST_STEP_GRACE)
        if behind - self._unheard and now < limit:
            self.wakeup = limit
            return False
        self._unheard = behind
        self.note_silent(behind)
        return True

    def _on_answers(self, answers: list[Answer]) -> None:
        for answer in answers:
            if self.is_calling:
                self.call.hear(answer, time.monotonic())
            elif answer.role in LISTENERS:
                self._heard(answer.role, answer.step)

    def _heard(self, role: str, step: int) -> None:
        if self._progress.get(role, math.inf) < step <= self.step:
            self._progress[role] = step
            self._unheard.discard(role)
            self.wakeup = 0.0
            if role == topics.CONTROL_UNIT:
                began = {self.step: self.since, self.step - 1: self._since_before}
                self._latency = time.monotonic() - began.get(step, -math.inf)

    def announce(
        self, state: str, origin: int = 0, pacing: Mapping[str, float] | None = None
    ) -> None:
        self.has_news |= state != self.said.state
        self.said = WorldStatus(state, self.step, dict(self.call.roll), origin, pacing or {})
        self.said_at = time.monotonic()
        self._status.publish(String(data=self.said.text()))

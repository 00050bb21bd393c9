"""What every node of the swarm has: parameters, guarded subscriptions and a health report."""

import collections
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription
from sensor_msgs.msg import PointCloud2

from uav_tracking.config.parameters import Config
from uav_tracking.config.plugins import check_switch
from uav_tracking.config.schema import updated
from uav_tracking.config.settings import LiveSettings
from uav_tracking.errors import InputError, RunError
from uav_tracking.messages.status import WorldStatus
from uav_tracking.ros.nodes.messages import STREAM, status_message
from uav_tracking.ros.nodes.settings import declare, read_settings
from uav_tracking.simulation.source import RunInfo
from uav_tracking.text import listed

WAITING_FOR, STEP, NODE = "waiting_for", "step", "node"


class SwarmNode(Node):
    """Its host calls `tick` at the time `wakeup`, and publishes `report`."""

    live: tuple[str, ...] = ()
    """The parameters that can be set while it runs."""

    reads_log = True
    """Whether it needs the settings that follow from a log, such as the number of sensors."""

    def __init__(self, name: str, services: bool = True) -> None:
        super().__init__(name, start_parameter_services=services, enable_rosout=services)
        self.role = name
        """Its name in the swarm, whatever the node has been renamed to."""
        self.hears_through = self.get_name()
        """The node that subscribes for it."""
        self.config, self.options = read_settings(self, self.reads_log)
        self.world = WorldStatus()
        self.step = -1
        """The last step that it finished."""
        self.wakeup = math.inf
        self.has_news = False
        """Whether its report should go out at once."""
        self.failure: Exception | None = None
        """Why it must stop. Raised in a callback, this would be logged with a traceback."""
        self.dropped: collections.Counter[str] = collections.Counter()
        self.silent = self._told = frozenset[str]()
        self._audiences: dict[Publisher, Collection[str]] = {}
        if services:
            declare(self, self.config, self.live)

    def tick(self, now: float) -> None:
        self.wakeup = math.inf

    def introduce(self, run_info: RunInfo) -> None:
        """The world has said which run this is."""

    def hear_world(self, status: WorldStatus) -> None:
        self.world = status

    def take_number(self, kind: str, count: int) -> int:
        """A UAV or leader learns which it is from the end of its node name."""
        if not (found := re.search(r"\d+$", self.get_name())):
            raise InputError(f"the node name {self.get_name()} must end in the {kind}'s number")
        self.role = f"{kind}_{int(found[0])}"
        if int(found[0]) >= count:
            raise InputError(f"this swarm has no {self.role}: num_{kind}s is {count}")
        return int(found[0])

    def changed(self, live: LiveSettings, flight: str, changes: list[Parameter]) -> Config:
        """The config that a parameter call asks for, from what holds now. InputError if unfit."""
        values = {change.name: change.value for change in changes if change.name in self.live}
        config = updated(self.config, vars(live) | {"flight": flight} | values)
        check_switch(config.flight, (self.config.flight, *self.config.extra_policies))
        return config

    def is_done(self, last_step: int, now: float) -> bool:
        """Whether it may stop, now that the world has finished."""
        return True

    def close(self) -> None:
        """Save what must be saved. The process is about to end."""

    def advertise(self, kind: Any, topic: str, audience: Collection[str]) -> Publisher:
        """A publisher that the nodes in `audience` must hear from its first message on."""
        publisher = self.create_publisher(kind, topic, STREAM)
        self._audiences[publisher] = audience
        return publisher

    def listen(
        self, kind: Any, topic: str, read: Callable[[Any], Any], take: Callable[[Any], None]
    ) -> Subscription:
        """Subscribe. A message that `read` refuses is dropped and counted.

        Clouds reach `read` as bytes, and so does everything if `read` is `bytes`.
        """

        def callback(message: Any) -> None:
            try:
                value = read(message)
            except ValueError as error:
                if not self.dropped["malformed"]:
                    self.get_logger().warning(f"dropped a message on {topic}: {error}")
                self.dropped["malformed"] += 1
                return
            try:
                take(value)
            except (InputError, RunError, OSError) as error:
                self.failure = self.failure or error

        raw = kind is PointCloud2 or read is bytes
        return self.create_subscription(kind, topic, callback, STREAM, raw=raw)

    def unconnected(self, roll: Mapping[str, str]) -> set[str]:
        """The nodes on the world's `roll` that would miss a message published now."""
        missing: set[str] = set()
        for publisher, audience in self._audiences.items():
            found = self.get_subscriptions_info_by_topic(publisher.topic_name)
            names = {endpoint.node_name for endpoint in found}
            missing |= {role for role in audience if role in roll and roll[role] not in names}
        return missing

    def note_silent(self, names: Iterable[str]) -> None:
        """The log is left to `report`: rclpy's first line is slow enough to make a step late."""
        self.silent = frozenset(names)
        self.has_news |= self.silent != self._told

    def figures(self) -> dict[str, Any]:
        """The values of its health report."""
        return {f"dropped_{why}": count for why, count in self.dropped.items() if count > 0}

    def complaint(self) -> str:
        return f"no word from {brief(self.silent)}" if self.silent else ""

    def report(self, waiting_for: Iterable[str]) -> list[DiagnosticStatus]:
        """Its own status, and one in the name of each node that it misses."""
        if gone := self.silent - self._told:
            self.get_logger().warning(f"going on without {brief(gone)}")
        if back := self._told - self.silent:
            self.get_logger().info(f"hearing {brief(back)} again")
        self._told = self.silent
        name, complaint = self.role, self.complaint()
        values = {STEP: self.step, WAITING_FOR: ",".join(sorted(waiting_for)), **self.figures()}
        if self.hears_through != name:
            values[NODE] = self.hears_through
        return [status_message(name, complaint, values)] + [
            DiagnosticStatus(
                name=other, level=DiagnosticStatus.ERROR, message=f"{other} is not heard by {name}"
            )
            for other in sorted(self.silent)
        ]


def brief(names: Collection[str]) -> str:
    """Node names for one line of text."""
    return listed(sorted(names, key=lambda name: (name.startswith("uav_"), len(name), name)), 12)

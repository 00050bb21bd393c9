"""Run the nodes of one process: their callbacks, their deadlines and their word to the world."""

import gc
import math
import signal
import time
from collections.abc import Callable, Sequence

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from std_msgs.msg import String

from uav_tracking.config.schema import as_plain, as_text
from uav_tracking.config.sections import LOCAL
from uav_tracking.errors import RunError
from uav_tracking.messages import topics
from uav_tracking.messages.run_info import read_run_info
from uav_tracking.messages.status import WorldStatus, read_status
from uav_tracking.ros.nodes.base import SwarmNode
from uav_tracking.ros.nodes.listener import Listener
from uav_tracking.ros.nodes.messages import LATCHED, STREAM

try:  # Four times as fast with a hundred nodes. Older rclpy has none.
    from rclpy.experimental import EventsExecutor as Executor
except ImportError:
    Executor = SingleThreadedExecutor

CHORE_PERIOD, REPORT_PERIOD = 0.05, 1.0
"""Seconds between two looks at whether to stop, and between two reports on `diagnostics`."""
FINISH_TIMEOUT = 5.0
"""Seconds that the nodes get for their last step once the world has finished."""
LEAVE_TIMEOUT = 7
"""Seconds that the last node gets to leave the graph."""
UNINTRODUCED = "the world's config"


class Spinner:
    """Deadlines run on the monotonic clock and not on ROS timers, so no other clock matters."""

    def __init__(self, nodes: Sequence[SwarmNode], has_world: bool = True) -> None:
        self._nodes, self._first, self._has_world = nodes, nodes[0], has_world
        self._timed = [node for node in nodes if type(node).tick is not SwarmNode.tick]
        self._executor = Executor()
        self._diagnostics = self._first.create_publisher(
            DiagnosticArray, topics.DIAGNOSTICS, STREAM
        )
        if has_world:
            self._first.create_subscription(String, topics.CONFIG, self._on_config, LATCHED)
            self._first.create_subscription(String, topics.STATUS, self._on_status, LATCHED)
        for node in nodes:
            self._executor.add_node(node)
        self._born, self._finished = time.monotonic(), math.inf
        self._next_chores = self._next_report = 0.0
        self._lacks = UNINTRODUCED if has_world else ""
        self._reported_waiting = True
        self._waiting_for = {node: {topics.WORLD} if has_world else set() for node in nodes}
        self.status = WorldStatus()

    @property
    def started(self) -> bool:
        return any(node.step >= 0 for node in self._nodes)

    def run(self, should_stop: Callable[[], bool]) -> None:
        """Spin until the world has finished, or `should_stop`."""
        gc.freeze()  # A collection that looks through every loaded module makes a step late.
        try:
            while True:
                now = time.monotonic()
                if self._first.failure:  # Only UAVs share a process, and they have no way to fail.
                    raise self._first.failure
                for node in self._timed:
                    if now >= node.wakeup:
                        node.tick(now)
                    if node.has_news:
                        node.has_news = False
                        self._report(now)
                if now >= self._next_chores:
                    if should_stop():
                        return
                    if self._is_done(now):
                        self._deliver_last_words()
                        return
                    self._do_chores(now)
                wakeup = min([self._next_chores, *(node.wakeup for node in self._timed)])
                self._executor.spin_once(timeout_sec=max(wakeup - time.monotonic(), 1e-4))
        finally:
            for node in self._nodes:
                node.close()
            self._executor.shutdown()

    def leave(self) -> None:
        """Take the nodes out of the graph. Save and print everything first.

        Fast DDS 2.14 can spin for ever, with Python's lock held, if a peer leaves just as the last
        node goes. Only a signal's default action then ends the process.
        """
        for node in self._nodes[1:]:
            node.destroy_node()
        signal.alarm(LEAVE_TIMEOUT)
        self._first.destroy_node()
        signal.alarm(0)

    def _do_chores(self, now: float) -> None:
        timeout = self._first.config.startup_timeout
        is_waiting = self._has_world and not self.status.state and not self.started
        if is_waiting and now > self._born + timeout:
            raise RunError(f"gave up after {timeout:g} s of waiting for world")
        if self.status.state and not self._lacks:
            for node, missing in self._waiting_for.items():
                if missing:
                    running = self.status.state != "waiting"
                    self._waiting_for[node] = (
                        set() if running else node.unconnected(self.status.nodes)
                    )
            if any(self._waiting_for.values()) != self._reported_waiting:
                self._next_report = now
        if now >= self._next_report:
            self._report(now)
        self._next_chores = time.monotonic() + CHORE_PERIOD

    def _report(self, now: float) -> None:
        message = DiagnosticArray()
        message.header.stamp = self._first.get_clock().now().to_msg()
        for node, missing in self._waiting_for.items():
            message.status.extend(node.report([self._lacks] if self._lacks else missing))
        self._diagnostics.publish(message)
        self._reported_waiting = any(self._waiting_for.values())
        # The world may not hear this process yet, so during the roll call it repeats itself.
        calling = self.status.state == "waiting"
        self._next_report = now + (4 * CHORE_PERIOD if calling else REPORT_PERIOD)

    def _on_config(self, message: String) -> None:
        try:
            run_info = read_run_info(message.data)
        except ValueError:
            self._first.dropped["malformed"] += 1
            return
        ours, theirs = as_plain(self._first.config), as_plain(run_info.config)
        differing = [name for name in ours if name not in LOCAL and ours[name] != theirs[name]]
        # A node that joins a running swarm may have done a step before it hears this.
        joining, self._lacks = self._lacks == UNINTRODUCED or not self.started, ""
        if differing and not isinstance(self._first, Listener):
            name = differing[0]
            self._lacks = f"the world's {name}:={as_text(theirs[name])}"
            if joining:
                self._first.failure = RunError(
                    f"{name} is {as_text(ours[name])} here, but the world that is running has "
                    f"{as_text(theirs[name])}: use the same parameters, or another namespace"
                )
        for node in self._nodes:
            node.introduce(run_info)

    def _on_status(self, message: String) -> None:
        try:
            self.status = read_status(message.data)
        except ValueError:
            self._first.dropped["malformed"] += 1
            return
        if self.status.state == "waiting":
            self._waiting_for = {node: {topics.WORLD} for node in self._nodes}
        self._finished = time.monotonic() if self.status.state == "finished" else math.inf
        self._next_chores = 0.0
        for node in self._nodes:
            node.hear_world(self.status)

    def _is_done(self, now: float) -> bool:
        return now >= self._finished and (
            now > self._finished + FINISH_TIMEOUT
            or all(node.is_done(self.status.step, now) for node in self._nodes)
        )

    def _deliver_last_words(self) -> None:
        """Stay until the listeners have what was sent, but not long for one that has died."""
        limit = time.monotonic() + max(self._first.config.deadline, 1.0)
        for node in self._nodes:
            for publisher in node.publishers:
                topic = publisher.topic_name.rpartition("/")[2]
                if topic not in ("parameter_events", topics.DIAGNOSTICS):
                    left = max(limit - time.monotonic(), 1e-3)
                    publisher.wait_for_all_acked(Duration(seconds=left))

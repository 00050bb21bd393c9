"""A node that works on each step once its parts are in, or its deadline has passed."""

import time
from collections.abc import Iterable
from typing import Any

from uav_tracking.messages.status import WorldStatus
from uav_tracking.ros.nodes.barrier import MAX_LEAD, RECENT_STEPS, Barrier, StepParts
from uav_tracking.ros.nodes.base import SwarmNode


class LockstepNode(SwarmNode):
    def gather(self, sources: Iterable[str], deadline: float) -> None:
        """Say whose parts make a step. The constructor must call this."""
        config = self.config
        # The faster the steps come, the more of them a source falls behind by in a short stall.
        recent = max(RECENT_STEPS, int(deadline / max(config.pace, deadline / MAX_LEAD)))
        self.barrier = Barrier(sources, deadline, config.pace + 3 * config.deadline, recent)
        self.dropped = self.barrier.dropped
        self._resets = 0

    def work(self, due: StepParts) -> None:
        raise NotImplementedError

    def is_ready(self, step: int) -> bool:
        """Whether it has all that it needs for `step`, apart from the barrier's parts."""
        return True

    def hear_world(self, status: WorldStatus) -> None:
        if self.config.sensors and status.step < 0 <= self.step:  # Their time has jumped.
            self.barrier.expect_jump()
            self.wakeup = 0.0
        super().hear_world(status)

    def put(self, source: str, part: Any, bad_measurements: int = 0) -> None:
        self.dropped["measurements"] += bad_measurements
        self.barrier.put(source, part.step, part, time.monotonic())
        self.wakeup = 0.0

    def tick(self, now: float) -> None:
        for due in self.barrier.take(now, self.is_ready):
            if due.rewound:
                self._resets += 1
                self.get_logger().warning(f"time went back to step {due.step}: starting anew")
            self.work(due)
            self.step = due.step
        self.wakeup = self.barrier.due()

    def figures(self) -> dict[str, Any]:
        return super().figures() | {"resets": self._resets}

"""Each leader's verdict on `diagnostics`: saying it, and hearing it."""

import dataclasses
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

from uav_tracking.config.settings import LiveSettings
from uav_tracking.messages import topics
from uav_tracking.ros.nodes.base import SwarmNode
from uav_tracking.verdict import audit_of, judge

SUFFIX = "/verdict"


class LiveVerdict:
    def __init__(self, leader: SwarmNode) -> None:
        self._leader = leader
        self._logged: set[str] = set()  # The topics of findings, each of which is logged once.
        self.audit = audit_of(leader.config, live=True)
        self.sensors: tuple[str, ...] = ()
        """Their names, once the world has given them."""
        self.origin: tuple[float, float] | None = None

    def statuses(self, live: LiveSettings) -> list[DiagnosticStatus]:
        """The status of its verdict, or none before the leader's first step."""
        leader = self._leader
        if leader.step < 0 or len(self.sensors) != leader.config.num_uavs:
            return []
        config = dataclasses.replace(leader.config, **vars(live))
        final = leader.world.state == "finished"
        verdict = judge(self.audit, config, self.sensors, final=final, origin=self.origin)
        faults = {finding.topic for finding in verdict.findings if finding.grave}
        if faults - self._logged and not final:
            leader.get_logger().warning(verdict.text)
        self._logged |= faults
        level = DiagnosticStatus.OK if verdict.trusted else DiagnosticStatus.WARN
        return [DiagnosticStatus(name=leader.role + SUFFIX, level=level, message=verdict.text)]


class HeardVerdicts:
    def __init__(self, node: SwarmNode) -> None:
        self._latest: dict[str, tuple[bool, str]] = {}
        node.listen(DiagnosticArray, topics.DIAGNOSTICS, lambda said: said.status, self._hear)

    def fields(self) -> dict[str, Any]:
        """As summary.json has them: of the first leader that distrusts the run, if any does."""
        if not self._latest:
            return {}
        trusted, _, text = min((ok, name, text) for name, (ok, text) in self._latest.copy().items())
        return {"trusted": trusted, "verdict": text}

    def _hear(self, statuses: list[DiagnosticStatus]) -> None:
        for status in statuses:
            if status.name.startswith("leader_") and status.name.endswith(SUFFIX):
                self._latest[status.name] = status.level == DiagnosticStatus.OK, status.message

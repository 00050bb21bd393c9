"""What the leaders sent over a run, in bounded memory."""

import math
from collections.abc import Mapping

import numpy as np

from uav_tracking.models.kinds import KINDS
from uav_tracking.models.measurements import measures
from uav_tracking.scoring.history import Series
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.simulation.source import RunInfo

NO_NAME = "unnamed"


class Traffic:
    def __init__(self, run_info: RunInfo) -> None:
        config = run_info.config
        self.run_info = run_info
        self.links = [Series(5) for _ in range(config.num_leaders)]
        """For each leader: the place in the run, the budget, measurements sent, bytes, and the
        bytes that its link_rate allows a step on average, or NaN."""
        self.subjects = run_info.targets * config.labelled + (NO_NAME,) * config.associates
        """What measurements can be of. The tracks that have no name count as one."""
        self.selected = np.zeros((config.num_uavs, len(self.subjects), max(KINDS) + 1), np.int64)
        """How many were sent, by sensor, subject and kind."""
        self._bytes, self._uplinks, self._over_budget = 0, 0, 0

    def add(self, place: int, outcome: Outcome, sizes: Mapping[int, int]) -> None:
        """`sizes` has the bytes of each leader's uplink."""
        for uplink in outcome.uplinks:
            rows = uplink.measurements[measures(uplink.measurements)]
            size = sizes.get(uplink.leader, 0)
            drawn = uplink.packet_size if self.run_info.config.link_rate else size
            allowed = uplink.live.link_rate / 8 * self.run_info.config.step_period or math.nan
            self.links[uplink.leader].add((place, uplink.budget, len(rows), drawn, allowed))
            subjects = np.minimum(rows["target"], len(self.subjects) - 1)
            np.add.at(self.selected, (rows["sensor"], subjects, rows["kind"]), 1)
            self._bytes, self._uplinks = self._bytes + size, self._uplinks + 1
            self._over_budget += len(rows) > uplink.budget

    def link_figures(self) -> dict[str, float]:
        size = self._bytes / self._uplinks if self._uplinks else math.nan
        return {"bytes_per_uplink": size, "over_budget": self._over_budget}

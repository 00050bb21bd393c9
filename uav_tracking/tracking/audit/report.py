"""How well each sensor's readings agree with the tracks. It needs no truth."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from uav_tracking.config.settings import SharedSettings
from uav_tracking.models.kinds import KINDS
from uav_tracking.models.measurements import reading_keys


class SensorReport:
    """Counts readings, and averages the normalized innovations of those that were accepted.

    A normalized innovation is ν/√S, with ν the reading less its forecast and S the variance
    expected of ν. Where the settings are right its mean is 0, and its mean square (NIS) is 1.
    """

    def __init__(self, settings: SharedSettings) -> None:
        self._counts = np.zeros((3, settings.num_uavs), np.int64)  # Heard, assigned and refused.
        self._moments = np.zeros((settings.num_uavs, max(KINDS) + 1, 3))  # Σ1, Σν/√S and Σν²/S.

    def add(
        self,
        heard: np.ndarray,
        assigned: np.ndarray,
        accepted: np.ndarray,
        refused: np.ndarray,
        normalized: np.ndarray,
    ) -> None:
        """The masks are of the rows `assigned`, and `normalized` is of those accepted."""
        for counts, rows in zip(self._counts, (heard, assigned, assigned[refused]), strict=True):
            counts += np.bincount(np.unique(reading_keys(rows)) >> 32, minlength=len(counts))
        rows = assigned.compress(accepted)
        np.add.at(self._moments, (rows["sensor"], rows["kind"]), normalized[:, None] ** (0, 1, 2))

    def rows(self, sensors: Sequence[str]) -> Iterator[dict[str, Any]]:
        count = self._moments[..., :1]
        means = self._moments[..., 1:] / np.where(count, count, np.nan)
        for name, (heard, assigned, refused), own in zip(
            sensors, self._counts.T, means, strict=True
        ):
            row = {
                "sensor": name,
                "readings": heard,
                "refused": refused,
                "unassigned": heard - assigned,
            }
            for code, kind in KINDS.items():
                row |= {f"{kind.name}_nis": own[code, 1], f"{kind.name}_mean": own[code, 0]}
            yield row

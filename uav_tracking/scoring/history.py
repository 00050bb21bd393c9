"""The course of a run, in bounded memory however long it lasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from uav_tracking.scoring.metrics import MATCHED, Outcome, Score, policies_of

CAPACITY = 2000
MAX_CHANGES = 200


class Series:
    """Rows of numbers. Whenever it is full, neighbouring rows are averaged."""

    def __init__(self, columns: int) -> None:
        self._rows = np.full((CAPACITY, columns), np.nan)
        self._used, self._span = 0, 1
        self._recent: list[Sequence[float]] = []

    def add(self, values: Sequence[float]) -> None:
        self._recent.append(values)
        if len(self._recent) < self._span:
            return
        self._rows[self._used] = values if self._span == 1 else _mean(np.array(self._recent))
        self._used, self._recent = self._used + 1, []
        if self._used == CAPACITY:
            self._used, self._span = CAPACITY // 2, 2 * self._span
            self._rows[: self._used] = _mean(np.array((self._rows[::2], self._rows[1::2])))

    def columns(self) -> np.ndarray:
        return self._rows[: self._used].T.copy()


class Curves(NamedTuple):
    """Figures along a run. One that is not known is NaN."""

    place: np.ndarray  # (n,): the step's number, counted on if time has gone back.
    mse: np.ndarray
    nees: np.ndarray
    covariance_trace: np.ndarray
    matched: np.ndarray  # (4, n): the MATCHED figures, of which GOSPA is the first.


class History:
    def __init__(self) -> None:
        self._series = Series(8)
        self._offset, self.place = 0, -1
        self.changes: list[tuple[int, str]] = []
        """The place at which each policy or budget began, and its name."""

    def add(self, outcome: Outcome, result: Score) -> None:
        if outcome.tracks.step + self._offset <= self.place:
            self._offset = self.place + 1 - outcome.tracks.step
        self.place = outcome.tracks.step + self._offset
        matched = (getattr(result, name) for name in MATCHED)
        self._series.add((self.place, result.mse, result.nees, result.covariance_trace, *matched))
        if outcome.uplinks and len(self.changes) < MAX_CHANGES:
            budgets = dict.fromkeys(
                f"{live.link_rate} bit/s" if live.link_rate else f"{100 * live.budget_fraction:g}%"
                for live in (uplink.live for uplink in outcome.uplinks)
            )
            name = f"{policies_of(outcome)}, {' + '.join(budgets)}"
            if not self.changes or self.changes[-1][1] != name:
                self.changes.append((self.place, name))

    def curves(self) -> Curves:
        place, mse, nees, trace, *matched = self._series.columns()
        return Curves(place, mse, nees, trace, np.array(matched))


def _mean(rows: np.ndarray) -> np.ndarray:
    """Along the first axis, of what is known."""
    known = (~np.isnan(rows)).sum(axis=0)
    return np.nansum(rows, axis=0) / np.where(known, known, np.nan)

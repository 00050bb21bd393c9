"""When a drone tells of itself: its profile, its status, its classes and what it has searched."""

import math
from collections.abc import Mapping

import numpy as np

from uav_tracking.link.bits import unary
from uav_tracking.link.bulletin import (
    TILE,
    Bulletin,
    Profile,
    Status,
    class_note,
    gnss_code,
    status_note,
)
from uav_tracking.link.tiles import Tile, encode_tile, tiles_of
from uav_tracking.tracking.tracks import Searched

BUSY_SHARE, SPARE_SHARE = 0.02, 0.06
"""The share of the rate that each of the four kinds of notice gets: while tracks have to wait, and
while they do not."""
SOONEST, LATEST = 1.0, 8.0
"""In s: the limits of the time between two repeats of a notice, whatever the rate."""
TILE_TURN = 10.0
"""In s. A tile that has waited so long is worth as much as one in which a cell has changed."""


class Notices:
    def __init__(self, profile: Profile) -> None:
        self._profile, self._now, self._rate = profile, -math.inf, 0.0
        self._began: float | None = None
        self._profile_told = self._status_told = self._names_told = -math.inf
        self._gnss_code = 0
        self._names: dict[int, float] = {}  # When each was told.
        self._tiles: dict[Tile, tuple[float, np.ndarray]] = {}  # When, and as what.
        self._tile_due = -math.inf

    def begin(self, step: int, rate: int, has_spare: bool) -> bool:
        """Start a step, and say whether the profile is due.

        It comes more often at first, as nothing can be read without it.
        """
        self._now = step * self._profile.period
        self._rate = rate * (SPARE_SHARE if has_spare else BUSY_SHARE)
        if self._began is None or self._now - self._began >= 4 * (self._profile_told - self._began):
            return True
        return self._is_due(self._profile_told, len(self._profile.bits))

    def notes(self, status: Status, with_profile: bool, classes: Mapping[int, str]) -> list[str]:
        """Those that must go before any report."""
        note = status_note(status)
        is_news = with_profile or abs(gnss_code(status.gnss_std[0]) - self._gnss_code) > 2
        notes = [note] * (is_news or self._is_due(self._status_told, len(note)))
        if new := sorted(classes.keys() - self._names.keys()):
            return notes + [class_note(index, classes[index]) for index in new]
        if classes:
            index = min(classes, key=self._names.__getitem__)
            note = class_note(index, classes[index])
            notes += [note] * self._is_due(self._names_told, len(note), SOONEST / len(classes))
        return notes

    def tiles(self, searched: Searched | None) -> list[str]:
        """Those that the ground has most wrong, as far as their share of the rate goes."""
        if not searched or self._now < self._tile_due:
            return []
        ranks, notes = [], list[str]()
        for tile, levels in (tiles := tiles_of(searched)).items():
            then, told = self._tiles.get(tile, (self._now, 0))
            if worth := np.abs(levels - told).sum() + min((self._now - then) / TILE_TURN, 8):
                ranks.append((worth, tile))
        for worth, tile in sorted(ranks, reverse=True):
            if worth < 1 or sum(map(len, notes)) >= self._rate * SOONEST / 2:
                break
            notes.append(unary(TILE) + encode_tile(tile, tiles[tile]))
        if not notes:
            self._tile_due = self._now + SOONEST
        return notes

    def told(self, said: Bulletin, with_profile: bool) -> None:
        now = self._now
        if with_profile:
            self._began, self._profile_told = now if self._began is None else self._began, now
        if said.status:
            self._status_told, self._gnss_code = now, gnss_code(said.status.gnss_std[0])
        for index in said.class_names:
            self._names[index] = self._names_told = now
        for tile, levels in said.tiles.items():
            self._tiles[tile] = now, levels.astype(int)
            self._tile_due = max(self._tile_due, now) + len(encode_tile(tile, levels)) / self._rate

    def _is_due(self, told: float, bits: int, soonest: float = SOONEST) -> bool:
        return self._now - told >= min(max(bits / self._rate, soonest), LATEST) - 1e-9

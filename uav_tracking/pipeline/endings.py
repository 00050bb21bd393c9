"""The ends of tracks that a leader has yet to put into packets."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from uav_tracking.link.receiver import END_REPEATS


class Endings:
    """A queue of ids. The place of a last-seen target costs several times as much as its end, so
    on a busy link it waits for its turn among the leader's reminders."""

    def __init__(self) -> None:
        self._left: dict[int, int] = {}  # By track: how many more packets tell of its end.
        self._placed: dict[int, int] = {}  # How many of the last of those add its place.

    def __iter__(self) -> Iterator[int]:
        return iter(self._left)

    def add(
        self, ended: Sequence[int], news: Collection[int], held: np.ndarray, has_spare: bool
    ) -> None:
        """Those of `ended` that are not `news` are reminders, which go last and only once."""
        fresh = {track: END_REPEATS for track in ended if track in news and track not in self._left}
        again = {track: 1 for track in ended if track not in news}
        left = {track: END_REPEATS for track in ended if track in news} | self._left
        left |= {track: 1 for track in again if track not in left}
        placed, living = again | fresh if has_spare else again, set(held.tolist())
        self._left = {track: count for track, count in left.items() if track not in living}
        self._placed = {i: max(placed.get(i, 0), self._placed.get(i, 0)) for i in self._left}

    def with_place(self, due: Sequence[int]) -> list[int]:
        """An end without the place gives a target up, so none follows one that had it."""
        return [track for track in due if self._left[track] <= self._placed[track]]

    def told(self, ended: Sequence[int]) -> None:
        for track in ended:  # It goes to the back of the queue.
            if repeats := self._left.pop(track) - 1:
                self._left[track] = repeats
            else:
                del self._placed[track]

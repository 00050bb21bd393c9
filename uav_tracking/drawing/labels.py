"""Lay out text for a renderer that cannot measure it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

MAX_LENGTH = 28
_WIDTHS = {" ijltfrI.,:;()|'-/": 0.29, "mwMW%": 0.85, "ABCDEFGHKNOPQRSTUVXYZ": 0.69}
_SIDES = np.array([(0, 1), (1, 0), (-1, 0), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])


class Label(NamedTuple):
    text: str
    at: np.ndarray  # Its centre.


def text_width(text: str) -> float:
    """Roughly, in a sans-serif font of size 1."""
    return sum(
        next((width for letters, width in _WIDTHS.items() if letter in letters), 0.55)
        for letter in text
    )


def spread_out(
    labels: Sequence[Label], size: float, symbols: np.ndarray, bounds: Sequence[float]
) -> list[Label]:
    """Move each label beside its point, to a side that is free. `size` is the font's.

    A side is free if it covers no earlier label. Of the free sides that reach least out of
    `bounds`, one that covers the fewest `symbols` is taken. A label with no free side is left out.
    """
    low, high = np.reshape(bounds, (2, 2))
    placed: list[Label] = []
    centres = halves = np.empty((0, 2))
    for label in labels:
        text = label.text[:MAX_LENGTH]
        half = size * np.array((text_width(text) / 2 + 0.1, 0.5))
        places = label.at + _SIDES * (half + 0.65 * size)
        places = places[_overlaps(places, centres, half + halves) == 0]
        if len(places):
            overhang = np.maximum(low + half - places, places + half - high).clip(0).sum(axis=1)
            at = places[np.lexsort((_overlaps(places, symbols, half + 0.3 * size), overhang))[0]]
            placed.append(Label(text, at))
            centres, halves = np.vstack((centres, at)), np.vstack((halves, half))
    return placed


def _overlaps(places: np.ndarray, others: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """For each place, how many others are within reach both in x and in y."""
    return (np.abs(places[:, None] - others) < reach).all(axis=2).sum(axis=1)

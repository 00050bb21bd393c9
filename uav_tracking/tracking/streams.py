"""Random streams keyed by (seed, purpose, node, step).

No draw depends on an earlier one, so the policy, the order in which messages arrive and the
restart of a node change neither the truth nor the noise.
"""

import enum

import numpy as np


class Purpose(enum.IntEnum):
    """What a stream is drawn for."""

    # Recorded runs are replayed from these numbers: add to them, never renumber.
    PLACEMENT = 1
    HEADING = 2
    PHASE = 3
    NOISE = 4
    MISS = 5
    FIRST_ESTIMATE = 6
    POLICY = 7
    LINK = 8
    BIRTH = 9
    CLUTTER = 10
    STOP = 11
    CLIMB = 12
    GNSS = 13


def stream(seed: int, purpose: Purpose, node: int = 0, step: int = 0) -> np.random.Generator:
    return np.random.default_rng((seed, int(purpose), node, step))


class Streams:
    """One purpose's streams, for where there are hundreds a step and each is used up at once.

    Moving one counter-based generator takes a tenth of the time of seeding a new one.
    """

    def __init__(self, seed: int, purpose: Purpose) -> None:
        self._generator = np.random.Generator(np.random.Philox((seed, int(purpose))))
        self._start = dict(self._generator.bit_generator.state)

    def at(self, node: int, step: int) -> np.random.Generator:
        """That node's stream in that step. It ends the one returned before."""
        self._start["state"]["counter"][2:] = node, step
        self._generator.bit_generator.state = self._start
        return self._generator

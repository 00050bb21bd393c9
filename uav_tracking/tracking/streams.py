"""Random streams keyed by (seed, purpose, node, step).

No draw depends on an earlier one, so the policy, the order in which messages arrive and the
restart of a node change neither the truth nor the noise.
"""

import enum

import numpy as np


class Purpose(enum.IntEnum):
    # Recorded runs are replayed from these numbers: add to them, never renumber.
    PLACEMENT = 1
    HEADING = 2
    PHASE = 3
    NOISE = 4
    MISS = 5
    FIRST_ESTIMATE = 6
    POLICY = 7
    LINK = 8


def stream(seed: int, purpose: Purpose, node: int = 0, step: int = 0) -> np.random.Generator:
    return np.random.default_rng((seed, int(purpose), node, step))

"""Which detection belongs to which track, by belief propagation (Williams and Lau, 2014)."""

import numpy as np

MAX_PASSES, TOLERANCE = 15, 0.05


def assign(
    ratio: np.ndarray, look: np.ndarray, detection: np.ndarray, exists: np.ndarray, seen: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The evidence L of each look, and for each pair the probability β given that its track exists.

    A look is one scan's at one track, which `exists` with the probability r and is then `seen` with
    the probability p. A pair is a `look` and a `detection` of that scan. Its `ratio` is ρ = pℓ/λ,
    with ℓ the detection's likelihood, and λ the density of clutter and new targets.

    Against a track that gives no detection, a pair has the weight ψ = rρ/(1 − rp). Looks send
    μ = ψ/(1 + Σψν), and detections ν = 1/(1 + Σμ), each summing over its other pairs. A look then
    multiplies its track's odds of existence by L = 1 − p + Σρν, and β = ρν/L.
    """
    weight, free = ratio * (exists / (1 - exists * seen))[look], np.ones(len(ratio))
    for _ in range(MAX_PASSES):
        bid = weight / (1 + _of_the_others(weight * free, look))
        before, free = free, 1 / (1 + _of_the_others(bid, detection))
        # Pairs that can no longer matter need not settle.
        if not np.count_nonzero(np.abs(free - before) > TOLERANCE * (free + 0.1 / (bid + 1e-30))):
            break
    support = ratio * free
    evidence = 1 - seen + np.bincount(look, support, len(seen))
    return evidence, support / evidence[look]


def _of_the_others(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    return np.maximum(np.bincount(group, values)[group] - values, 0)

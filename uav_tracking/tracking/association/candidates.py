"""The tracks that a leader entertains, and when one is shown, hidden or forgotten."""

import dataclasses

import numpy as np
from scipy.spatial import KDTree
from scipy.special import expit, logit

from uav_tracking.config.settings import FilterSettings
from uav_tracking.models.adaptive import MODES, AdaptiveModel
from uav_tracking.models.gaussians import Mixture, mahalanobis_squared
from uav_tracking.models.measurements import UNNAMED, join
from uav_tracking.tracking.association.detections import rotated
from uav_tracking.tracking.association.kinematics import corrected

MAX_TRACKS = 30_000
"""Tentative and hidden ones included."""
SHOW, HIDE, DORMANT, CERTAIN = 2.2, 0.5, -11.0, 35.0
"""Log odds of existence: to be shown, to stay so, the least once shown, and the most."""
STILL, SUSPECT = 1.5, 2.0
"""The further log odds asked of a track that has never moved; and for each unit of suspicion."""
VAGUE, VAGUE_FROM = 12.0, 3.0
"""The same for each factor e by which its variance is over so many times the settled tracks'."""
DROP = 3.5
"""A tentative track is dropped once its log odds have fallen this far below their start."""
SETTLED, RELIABLE = 20, 0.75
"""A track that has never moved is trusted after so many hits, if they are this share of its due."""
CLEAR, PLAIN = 1.0, 3.0
"""The evidence that a track needs to be trusted, and that excuses a moving one for being vague."""
MOVED, SAME = 9.0, 9.0
"""Squared deviations: from its origin, for a track to have moved; from another, to be its twin."""
MISSED_GROWTH, HIDE_GROWTH, FORGET_GROWTH = 0.6, 4.0, 30.0
"""An unseen track's variance over its usual innovation's, at which it is hidden if it has been
missed twice, hidden in any case, and forgotten."""
FORGET_MISSES = 20
YOUTH = 0.1
"""A track that is n steps old has a further chance YOUTH/(n + 5) of ending in a step."""
TURNOVER, TURNOVER_WEIGHT = 0.01, 200.0
"""The share of targets expected to come, and to go, in a step; and the sightings it counts for."""
FADE = 0.995
CALM = 0.2
"""With fewer recent departures than this, a settled track outlasts two missed steps in any case."""

TRACK = np.dtype(
    [
        ("key", np.int64),  # Ascending, and never used twice.
        ("name", np.int64),
        ("weight", float, MODES),
        ("mean", float, (MODES, 4)),
        ("covariance", float, (MODES, 4, 4)),
        ("odds", float),  # The log odds that its target exists.
        ("least_odds", float),
        ("suspicion", float),  # The log of the clutter density where it began, over the even one.
        ("shown", bool),
        ("known", bool),  # Whether it was ever shown.
        ("moved", bool),
        ("origin", float, 2),
        ("noise", float),  # The variance of its last detection, summed over both axes.
        ("width", float),  # Likewise, of its prediction for this step.
        ("usual", float),  # The mean of noise + width.
        ("evidence", float),  # The fading mean of its detections' log likelihood ratios.
        ("hits", float),
        ("due", float),  # The hits that a target would have had.
        ("new_hits", float),  # These two are of this step.
        ("new_due", float),
        ("sightings", float),  # Steps with a hit.
        ("streak", float),  # Steps in a row in which it should have been seen, and was not.
        ("age", float),  # Steps from its first hit to its last.
        ("unseen", float),  # Steps since then.
    ],
    align=True,
)


def mixture_of(tracks: np.ndarray, rows: np.ndarray | slice = slice(None)) -> Mixture:
    return Mixture(tracks["weight"][rows], tracks["mean"][rows], tracks["covariance"][rows])


class Candidates:
    def __init__(self, settings: FilterSettings) -> None:
        self.tracks, self.habits = np.zeros(0, TRACK), AdaptiveModel.expected(settings)
        self.mean, self.covariance = np.zeros((0, 4)), np.zeros((0, 4, 4))
        """Over all modes, as of the last `review`."""
        self._next_key, self._steps = 0, 0.0
        self._arrivals = self._departures = self._watched = self._failures = 0.0
        """Fading counts: lasting tracks begun and lost, steps of tracks in view, false starts."""

    @property
    def turnover(self) -> float:
        """Lasting tracks that began, for each step of a track in view."""
        rate = (self._arrivals + TURNOVER * TURNOVER_WEIGHT) / (self._watched + TURNOVER_WEIGHT)
        return min(rate, 10 * TURNOVER)

    @property
    def success(self) -> float:
        """The share of new tracks that have lasted."""
        return self._arrivals / (self._arrivals + self._failures + 50)

    def trusted(self) -> np.ndarray:
        """Which tracks behave as no clutter does, so that sensors can be judged by them."""
        tracks = self.tracks
        steady = tracks["hits"] >= np.maximum(SETTLED, RELIABLE * tracks["due"])
        return tracks["known"] & (
            (tracks["moved"] | steady) & (tracks["evidence"] > CLEAR) | (tracks["name"] != UNNAMED)
        )

    def predict(self, steps: float) -> None:
        tracks = self.tracks
        motion, young = self.habits.motion(steps), tracks["sightings"] < 2
        # Until a velocity is measured, mixing would widen every mode by the widest.
        unmixed = dataclasses.replace(motion, switching=np.eye(MODES))
        for rows, model in ((young, unmixed), (~young, motion)):
            self._store(rows, model.predict(mixture_of(tracks, rows)))
        tracks["new_hits"] = tracks["new_due"] = 0
        tracks["unseen"] += steps
        tracks["width"] = np.einsum(
            "nm,nmii->n", tracks["weight"], tracks["covariance"][..., :2, :2]
        )
        self._steps += steps

    def correct(
        self, track: np.ndarray, offset: np.ndarray, terms: np.ndarray, mean: np.ndarray
    ) -> None:
        """Fuse readings whose `terms` are about each `track`'s `mean`, at their offsets."""
        rows, slot = np.unique(track, return_inverse=True)
        if len(rows):
            offset = np.bincount(slot, offset) / np.bincount(slot)
            centre = mean[rows, :2] + mean[rows, 2:] * offset[:, None]
            terms = np.array([np.bincount(slot, each) for each in terms])
            self._store(rows, corrected(mixture_of(self.tracks, rows), offset, centre, terms))

    def start(self, found: np.ndarray, existence: np.ndarray, suspicion: np.ndarray) -> np.ndarray:
        """A tentative track on each detection. Returns their keys."""
        new, count = np.zeros(len(found), TRACK), len(found)
        noise = rotated(found["variance"], found["direction"])[[0, 1, 1, 2]].T.reshape(-1, 2, 2)
        state = self.habits.start(found["position"], noise)
        if found["time_offset"].any():
            back = np.eye(4) - np.eye(4, k=2) * found["time_offset"][:, None, None, None]
            state = Mixture(state.weight, state.mean, back @ state.covariance @ back.swapaxes(2, 3))
        new["weight"], new["mean"], new["covariance"] = state.weight, state.mean, state.covariance
        new["key"], self._next_key = self._next_key + np.arange(count), self._next_key + count
        new["name"], new["origin"] = found["name"], found["position"]
        new["odds"] = logit(np.clip(existence, 1e-12, 0.5))
        new["suspicion"] = suspicion
        new["least_odds"] = np.minimum(new["odds"], -DROP) - DROP
        new["noise"], new["new_hits"], new["new_due"] = found["variance"].sum(axis=1), 1, 1
        self.tracks = join((self.tracks, new), TRACK).copy()
        return new["key"]

    def review(self, steps: float) -> int:
        """Close the step: show, hide and forget. Returns how many were shed past MAX_TRACKS."""
        tracks = self.tracks
        mean, covariance = mixture_of(tracks).merged()
        variance, hit = covariance[:, 0, 0] + covariance[:, 1, 1], tracks["new_hits"] > 0
        self._count(hit, mean[:, :2], variance)
        growth = np.where(hit, 0, variance / tracks["usual"])
        was_known, trusted = tracks["known"].copy(), self.trusted()
        tracks["shown"] = self._to_show(hit, variance) & (
            growth < np.where(tracks["streak"] > 1, MISSED_GROWTH, HIDE_GROWTH)
        )
        tracks["known"] |= tracks["shown"]
        dormant = trusted & (tracks["streak"] < FORGET_MISSES) & (growth < FORGET_GROWTH)
        tentative = (tracks["odds"] > tracks["least_odds"]) & (tracks["unseen"] < FORGET_MISSES)
        kept = tracks["shown"] | np.where(was_known, dormant, tentative)
        kept &= np.isfinite(variance) & (was_known | ~self._twins(mean, covariance, kept & hit))
        named = (kept & (tracks["name"] != UNNAMED)).nonzero()[0]
        named = named[np.lexsort((-tracks["hits"][named], tracks["unseen"][named]))]
        kept[np.delete(named, np.unique(tracks["name"][named], return_index=True)[1])] = False
        shed = max(int(kept.sum()) - MAX_TRACKS, 0)
        if shed:
            kept[np.where(kept, tracks["odds"], np.inf).argsort(kind="stable")[:shed]] = False
        self.habits = self.habits.learned(
            mixture_of(tracks), kept & tracks["shown"] & hit & (tracks["sightings"] > 3)
        )
        self._survive(steps)
        self._failures = FADE * self._failures + (~kept & ~tracks["known"]).sum()
        self.tracks, self.mean, self.covariance = (
            tracks.compress(kept),
            mean[kept],
            covariance[kept],
        )
        return shed

    def _store(self, rows: np.ndarray | slice, state: Mixture) -> None:
        for name, values in vars(state).items():
            self.tracks[name][rows] = values

    def _count(self, hit: np.ndarray, position: np.ndarray, variance: np.ndarray) -> None:
        tracks = self.tracks
        tracks["hits"] += tracks["new_hits"]
        tracks["due"] += tracks["new_due"]
        tracks["sightings"] += hit
        tracks["streak"] = ~hit * (tracks["streak"] + (tracks["new_due"] > 0.3))
        tracks["age"] += hit * tracks["unseen"]
        tracks["unseen"] *= ~hit
        change = tracks["width"] + tracks["noise"] - tracks["usual"]
        tracks["usual"] += hit * change / np.minimum(tracks["sightings"], 5)
        travel = ((position - tracks["origin"]) ** 2).sum(axis=1)
        tracks["moved"] |= travel > MOVED * (variance + tracks["noise"])
        # Targets that were there from the first did not come.
        lasting = hit & (tracks["sightings"] == 8) & (tracks["age"] < self._steps - 6)
        lasting &= tracks["shown"] & tracks["moved"]
        self._arrivals = FADE * self._arrivals + lasting.sum()
        lost = tracks["known"] & (tracks["hits"] >= SETTLED) & (tracks["streak"] == 5)
        self._departures = FADE * self._departures + (lost & (tracks["new_due"] > 0.3)).sum()
        self._watched = FADE * self._watched + np.minimum(tracks["new_due"], 1) @ tracks["shown"]

    def _to_show(self, hit: np.ndarray, variance: np.ndarray) -> np.ndarray:
        tracks = self.tracks
        bar = SHOW + (STILL + SUSPECT * tracks["suspicion"]) * ~tracks["moved"]
        settled = tracks["shown"] & (tracks["hits"] >= SETTLED)
        if settled.any():
            excess = np.log(np.maximum(variance / (VAGUE_FROM * variance[settled].mean()), 1))
            excess *= ~tracks["moved"] | (tracks["evidence"] < PLAIN)
            bar = np.minimum(bar + VAGUE * excess, CERTAIN - 10)
            bar[(excess > 0) & ~tracks["moved"] & (tracks["hits"] < RELIABLE * tracks["due"])] = (
                np.inf
            )
        shows = hit & (tracks["odds"] > np.where(tracks["known"], HIDE, bar))
        shows &= tracks["hits"] >= 3  # Clutter often comes twice.
        shows |= hit & (tracks["name"] != UNNAMED)
        # Out of every sensor's view, a track is believed for half as long as it was seen.
        patience = tracks["age"] * (0.5 + 3 / tracks["sightings"])
        stays = tracks["odds"] > HIDE
        if self._departures < CALM:
            stays |= settled & (tracks["streak"] <= 2)
        return shows | (tracks["shown"] & stays & (tracks["unseen"] <= patience))

    def _twins(self, mean: np.ndarray, covariance: np.ndarray, fit: np.ndarray) -> np.ndarray:
        """Which tracks cannot be told from a better one among the `fit`."""
        tracks, position = self.tracks, np.nan_to_num(mean[:, :2])
        twin, young, fit = np.zeros(len(tracks), bool), (tracks["hits"] < SETTLED), fit.nonzero()[0]
        young = (young & (tracks["new_hits"] > 0) & (tracks["name"] == UNNAMED)).nonzero()[0]
        if len(fit) and len(young):
            count = min(3, len(fit))
            near = KDTree(position[fit], balanced_tree=False).query(position[young], count)[1]
            near, own = fit[near.reshape(-1, count)], young[:, None]
            # What an unknown velocity adds to the covariance would make a twin of any neighbour.
            spread = covariance[:, :2, :2]
            spread = (
                spread
                / np.maximum(spread.trace(axis1=1, axis2=2) / tracks["noise"], 1)[:, None, None]
            )
            both = spread[near] + spread[own]
            rank = np.lexsort((-tracks["key"], tracks["hits"], tracks["shown"])).argsort()
            same = mahalanobis_squared(position[near] - position[own], both) < SAME
            twin[young] = (same & (rank[near] > rank[own])).any(axis=1)
        return twin

    def _survive(self, steps: float) -> None:
        """Let each known track's target leave. Steps in which nothing looked count for little."""
        tracks = self.tracks
        hazard = (self.turnover + YOUTH / (tracks["age"] + 5)) * np.clip(tracks["new_due"], 0.1, 1)
        odds = np.minimum(tracks["odds"], CERTAIN)
        stays = logit(expit(np.minimum(odds, 20)) * (1 - hazard) ** min(steps, 1))
        tracks["odds"] = np.where(tracks["known"], np.maximum(stays, DORMANT), odds)

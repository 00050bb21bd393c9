"""Score tracks against the truth, step by step and over a run."""

import collections
import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.parameters import Config
from uav_tracking.models.gaussians import mahalanobis_squared
from uav_tracking.models.measurements import join, sensor_positions
from uav_tracking.scoring.gospa import Switches, gospa
from uav_tracking.scoring.truth import Truth
from uav_tracking.tracking.tracks import Estimates, Searched, Tracks, Uplink, best_searched


class LinkHealth(NamedTuple):
    """One sender's radio, as a ground station has lately heard it."""

    name: str
    rate: float  # In bit/s, with all framing.
    loss: float  # The share of its packets that did not arrive.
    silence: float  # Seconds since it was last heard.


@dataclasses.dataclass(frozen=True)
class Outcome:
    """All that happened in one step. A bag or a listener may have missed parts of it."""

    tracks: Tracks
    truth: Truth | None
    uplinks: Sequence[Uplink]
    grids: Sequence[Searched] = ()  # The latest searched area of each leader.
    heard: np.ndarray | None = None  # Every sensor's measurements, where those are at hand.
    poses: Mapping[int, Sequence[float]] = dataclasses.field(default_factory=dict)
    links: Mapping[int, LinkHealth] = dataclasses.field(default_factory=dict)  # By leader.

    @functools.cached_property
    def searched(self) -> Searched | None:
        return best_searched(self.grids)

    def sensor_places(self) -> Mapping[int, Sequence[float]]:
        """By sensor, x and y first. A ground station knows only where measurements were taken."""
        if self.poses:
            return self.poses
        rows = join(up.measurements for up in self.uplinks) if self.heard is None else self.heard
        sensors, first = np.unique(rows["sensor"], return_index=True)
        return dict(zip(sensors.tolist(), sensor_positions(rows.take(first)).tolist(), strict=True))

    @property
    def policy(self) -> str:
        """Those that chose the uplinks, joined by +. Empty if there is no uplink."""
        return "+".join(dict.fromkeys(uplink.live.policy for uplink in self.uplinks))


def describe(policy: str, criterion: str) -> str:
    """A policy in a word or two. Some have no use for a criterion, and a user's may have none."""
    is_own = ":" in policy and criterion == Config.criterion
    bare = is_own or policy in ("random", "innovation", "all", "fused")
    return policy if bare else f"{policy} {criterion}"


def policies_of(outcome: Outcome) -> str:
    names = dict.fromkeys(describe(up.live.policy, up.live.criterion) for up in outcome.uplinks)
    return " + ".join(names) or "no uplink"


class Score(NamedTuple):
    """Means over the targets that have a track and a truth; NaN where there are none."""

    mse: float
    nees: float
    covariance_trace: float  # Needs no truth.
    squared_error: np.ndarray  # Of each target in the truth.
    gospa: float = math.nan  # This and the rest exist where tracks are matched by distance.
    missed: float = math.nan
    false: float = math.nan
    switches: float = math.nan


def score(estimate: Estimates, truth: Truth | None) -> Score:
    """With e a track's error and P its covariance, the means of |e|², eᵀP⁻¹e and tr P."""
    started = estimate.started
    trace = _mean(estimate.variance[started])
    if truth is None:
        return Score(math.nan, math.nan, trace, np.full(len(started), np.nan))
    estimate, truth = _comparable(estimate, truth)
    known = ~np.isnan(truth.position[:, 0])
    if truth.cutoff:
        tracks, targets = started.nonzero()[0], known.nonzero()[0]
        found = gospa(estimate.mean[tracks], truth.position[targets], truth.cutoff)
        tracks, targets = tracks[found.pairs[:, 0]], targets[found.pairs[:, 1]]
        matched = [found.distance, found.missed, found.false]
    else:
        estimate, matched = estimate.of(truth.target), []
        tracks = targets = (estimate.started & known).nonzero()[0]
    error = estimate.mean.take(tracks, 0) - truth.position.take(targets, 0)
    squared = np.full(len(known), np.nan)
    squared[targets] = (error * error).sum(axis=1)
    nees = mahalanobis_squared(error, estimate.covariance.take(tracks, 0))
    return Score(_mean(squared[targets]), _mean(nees), trace, squared, *matched)


def _comparable(estimate: Estimates, truth: Truth) -> tuple[Estimates, Truth]:
    """Both as seen from above, unless both have heights."""
    size, position = estimate.dimensions, truth.position
    has_heights = position.shape[1] == 3 and np.isin(np.isnan(position).sum(1), (0, 3)).all()
    if size == position.shape[1] and (size == 2 or has_heights):
        return estimate, truth
    mean, covariance = estimate.mean[:, :2], estimate.covariance[:, :2, :2]
    planar = Estimates(estimate.track, estimate.started, mean, covariance, estimate.velocity[:, :2])
    return planar, dataclasses.replace(truth, position=position[:, :2])


class Tally:
    """Running means of one run after its warm-up, in constant memory."""

    def __init__(self, num_targets: int, warmup_steps: int) -> None:
        self._warmup_steps = warmup_steps
        self._totals = {name: [0.0, 0] for name in FIGURES}
        self._error, self._scored = np.zeros(num_targets), np.zeros(num_targets)
        self._warm = False
        self._switches: Switches | None = None
        self._choices: dict[tuple[str, str], None] = {}
        self._bytes: collections.Counter[int] = collections.Counter()  # By leader.
        self.steps = 0

    def add(self, outcome: Outcome) -> Score:
        """Count one step. A run that never leaves its warm-up is summed up whole."""
        if not self._warm and outcome.tracks.step >= self._warmup_steps:
            self._warm = True
            self._totals = {name: [0.0, 0] for name in FIGURES}
            self._error[:], self._scored[:] = 0, 0
        self.steps += 1
        for uplink in outcome.uplinks:
            self._choices[uplink.live.policy, uplink.live.criterion] = None
            if uplink.live.link_rate:
                self._bytes[uplink.leader] += uplink.packet_size
        result = score(outcome.tracks.estimate, outcome.truth)
        scored = ~np.isnan(result.squared_error)
        if truth := outcome.truth:
            listed = scored & (truth.target < len(self._error))  # Those born later are not.
            self._error[truth.target[listed]] += result.squared_error[listed]
            self._scored[truth.target[listed]] += 1
            if truth.cutoff:
                result = result._replace(switches=self._switched(outcome.tracks.estimate, truth))
                self._count("held", int(scored.sum()), int(scored.sum() + result.missed))
        for name in ("mse", "nees", *MATCHED):
            self._count(name, getattr(result, name))
        self._count("gathered", sum(uplink.gathered for uplink in outcome.uplinks))
        self._count("sent", sum(len(uplink.measurements) for uplink in outcome.uplinks))
        if truth and (in_view := truth.in_view).any():
            started = outcome.tracks.estimate.of(truth.target).started
            errors = result.squared_error[scored & in_view]
            self._count("mse_in_view", float(errors.sum()), len(errors))
            self._count("tracked_in_view", int((started & in_view).sum()), int(in_view.sum()))
        return result

    def mean(self, name: str) -> float:
        """For `switches`, the total."""
        total, count = self._totals[name]
        return math.nan if not count else int(total) if name == "switches" else total / count

    def figures(self, period: float) -> dict[str, float]:
        """All FIGURES. `time_to_find` counts the warm-up too, in which most targets are new."""
        steps = self._switches.steps_to_find if self._switches else math.nan
        return {name: self.mean(name) for name in FIGURES} | {"time_to_find": steps * period}

    def bits_per_second(self, period: float) -> float:
        """Over the whole run, for the leader that sent most; NaN if none had a link_rate."""
        most = max(self._bytes.values(), default=math.nan)
        return 8 * most / max(self.steps * period, 1)

    def mse_by_target(self) -> np.ndarray:
        return self._error / np.where(self._scored, self._scored, np.nan)

    def row(self, config: Config) -> dict[str, Any]:
        """The run as a result row. Where the leaders' choices varied, it names them all."""
        choices = list(self._choices) or [(config.policy, config.criterion)]
        policy, criterion = ("+".join(dict.fromkeys(names)) for names in zip(*choices, strict=True))
        labels = {"policy": policy, "criterion": criterion, "estimator": config.estimator}
        every = self.figures(config.step_period)
        figures = {name: every[name] for name in figure_names(config)}
        if self._bytes:
            figures["bits_per_second"] = self.bits_per_second(config.step_period)
        return {**labels, "mse": figures["mse"], "mse_median": figures["mse"], **figures}

    def _switched(self, estimate: Estimates, truth: Truth) -> int:
        self._switches = self._switches or Switches(truth.cutoff)
        estimate, truth = _comparable(estimate, truth)
        started, known = estimate.started, ~np.isnan(truth.position[:, 0])
        return self._switches.add(
            estimate.track[started],
            estimate.mean[started],
            truth.target[known],
            truth.position[known],
        )

    def _count(self, name: str, total: float, count: int = 1) -> None:
        if not math.isnan(total):
            self._totals[name][0] += total
            self._totals[name][1] += count


MATCHED, IN_VIEW = ("gospa", "missed", "false", "switches"), ("mse_in_view", "tracked_in_view")
ASSOCIATED = (*MATCHED, "held", "time_to_find")
FIGURES = ("mse", "nees", "gathered", "sent", *IN_VIEW, *ASSOCIATED)


def figure_names(config: Config) -> tuple[str, ...]:
    """The FIGURES that a run of this config has."""
    return FIGURES[:4] + (ASSOCIATED if config.associates else () if config.simulated else IN_VIEW)


def _mean(values: np.ndarray) -> float:
    return float(values.sum()) / len(values) if len(values) else math.nan

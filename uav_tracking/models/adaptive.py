"""A motion model whose scales are learned, for runs in which nobody could have set them."""

import dataclasses

import numpy as np

from uav_tracking.config.settings import FilterSettings
from uav_tracking.models.gaussians import Mixture
from uav_tracking.models.motion import Mode, Motion

MODES = 4
"""Cruising at three levels of acceleration, then wandering."""
LEVELS = 16.0 ** np.arange(-1, 2)
CRUISE_SHARES = np.array([0.4, 0.4, 0.2])
MODE_STEPS = 50
MEMORY = 200
"""How many sightings of tracks the scales are a mean of."""
LEAN = 3.0
"""The acceleration settles where the gentlest mode is this much likelier than the liveliest."""
WIDENING, DOUBT = np.array([1, 1.5, 100, 1]), np.array([0, 30, 1000, 0])
"""A new track's velocity variance in each mode, in squared speeds; and what is added at first."""
FAST = 0.1
"""Once speeds are known, the share of its usual weight that the widest mode starts with."""
DOUBT_SIGHTINGS = 10


@dataclasses.dataclass(frozen=True)
class AdaptiveModel:
    """How the targets have moved so far."""

    settings: FilterSettings
    speed_squared: float  # On each axis.
    acceleration: float  # The density of the middle mode's white acceleration.
    wandering: float = 1 / MODES  # The share of targets that have no velocity to speak of.
    sightings: int = 0

    @classmethod
    def expected(cls, settings: FilterSettings) -> "AdaptiveModel":
        """The scales of `motion_model`, to start from."""
        speed_squared = max(settings.process_noise / settings.step_period, 1e-12)
        manoeuvre = settings.manoeuvre_steps * settings.step_period
        return cls(settings, speed_squared, speed_squared / manoeuvre)

    def motion(self, steps: float = 1) -> Motion:
        """The modes of `motion_model` at the learned scales. A track leaves a mode for `shares`."""
        modes = [Mode(self.acceleration * level) for level in LEVELS]
        modes.append(Mode(0, 0, self.settings.process_noise, self.speed_squared))
        stay = (1 - 1 / MODE_STEPS) ** steps
        switching = stay * np.eye(MODES) + (1 - stay) * self._shares()
        return Motion.of(modes, self.settings.step_period * steps, 2, switching)

    def predict(self, state: Mixture, steps: float) -> Mixture:
        return self.motion(steps).predict(state)

    @property
    def cruising(self) -> np.ndarray:
        return np.append(np.full(MODES - 1, 1 / (MODES - 1)), 0)

    def start(self, position: np.ndarray, covariance: np.ndarray) -> Mixture:
        """New tracks. Until speeds are known, the modes allow for far slower and faster ones."""
        count = len(position)
        mean, whole = np.zeros((count, MODES, 4)), np.zeros((count, MODES, 4, 4))
        mean[..., :2], whole[..., :2, :2] = position[:, None], covariance[:, None]
        doubt, weight = 1 / (1 + self.sightings / DOUBT_SIGHTINGS), self._shares()
        variance = self.speed_squared * (WIDENING + doubt * DOUBT)
        variance[0] /= 1 + 300 * doubt**3
        variance[2] = max(variance[2], 10 * AdaptiveModel.expected(self.settings).speed_squared)
        whole[..., 2, 2] = whole[..., 3, 3] = variance
        weight[2] *= max(doubt, FAST)
        return Mixture(np.tile(weight / weight.sum(), (count, 1)), mean, whole)

    def learned(self, state: Mixture, seen: np.ndarray) -> "AdaptiveModel":
        """The scales moved towards those of the tracks `seen`, which have just been updated."""
        seen = seen.nonzero()[0] if seen.dtype == bool else np.unique(seen)
        weight = state.weight[seen]
        if not len(weight):
            return self
        sightings = self.sightings + len(weight)
        rate = max(len(weight) / (sightings + 5), min(len(weight) / MEMORY, 0.1))
        velocity = np.einsum("nm,nmi->ni", weight, state.mean[seen, :, 2:])
        speed_squared = self.speed_squared + rate * (np.mean(velocity**2) - self.speed_squared)
        gentle, _, lively, wandering = weight.mean(axis=0).tolist()
        given = AdaptiveModel.expected(self.settings)
        acceleration = self.acceleration * 4 ** (rate * (LEAN * lively - gentle))
        # Targets that stand still for long must not make the model forget that they can move.
        speed_squared = max(float(speed_squared), given.speed_squared / 300)
        return AdaptiveModel(
            self.settings,
            speed_squared,
            max(acceleration, 1e-4 * speed_squared / self.settings.step_period),
            min(max(self.wandering + rate * (wandering - self.wandering), 0.02), 0.9),
            sightings,
        )

    def _shares(self) -> np.ndarray:
        return np.append((1 - self.wandering) * CRUISE_SHARES, self.wandering)

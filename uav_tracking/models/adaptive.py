"""The motion model `adaptive`, which learns its scales, for runs where nobody could set them."""

import dataclasses
import functools

import numpy as np

from uav_tracking.config.settings import FilterSettings
from uav_tracking.models.gaussians import Mixture
from uav_tracking.models.motion import STILL_NOISE, FixedModel, Mode, Motion, at_rest, discretized

ACCELERATIONS = np.array([1 / 16, 1, 16])
"""The accelerations of the three cruising modes, as multiples of the learned one."""
CRUISE_SHARES = np.array([0.4, 0.4, 0.2])
"""How the targets that cruise are divided among those three modes."""
WANDER, STILL, MODES = len(ACCELERATIONS), len(ACCELERATIONS) + 1, len(ACCELERATIONS) + 2
"""The indices of the wandering and the standing mode, which follow the cruising ones; and how many
modes there are."""
MOVING_STEPS, STANDING_TIME = 20, 600.0
"""For how many steps a moving target keeps to one mode, and for how many seconds one stands."""
STILL_WEIGHT = 0.25
"""A target is taken to stand while the standing mode has this weight."""
SCALE_WINDOW = 200
"""How many sightings of tracks the scales are a mean of."""
GENTLE_TO_LIVELY = 6.0
"""The acceleration settles where the gentlest mode is this much likelier than the liveliest."""


@dataclasses.dataclass(frozen=True)
class AdaptiveModel:
    """An interacting multiple model, with the speed and acceleration that targets have shown."""

    settings: FilterSettings
    speed_squared: float  # Of a target that cruises, on each axis.
    acceleration: float  # The density of the middle mode's white acceleration.
    wandering: float = 0.15  # The shares of the targets that wander, and that stand.
    standing: float = 0.35
    sightings: int = 0

    @classmethod
    def expected(cls, settings: FilterSettings) -> "AdaptiveModel":
        """The scales of the fixed models, to start from."""
        speed_squared = FixedModel(settings).speed_squared
        manoeuvre = settings.manoeuvre_steps * settings.step_period
        return cls(settings, speed_squared, speed_squared / manoeuvre)

    @property
    def dimensions(self) -> int:
        return self.settings.dimensions

    @property
    def cruising(self) -> np.ndarray:
        """The modes' weights for a target that is known to keep its velocity."""
        return np.append(CRUISE_SHARES, (1e-9, 1e-9))

    def predict(self, state: Mixture, steps: float, unseen: np.ndarray | bool = False) -> Mixture:
        """`steps` step periods later. A target that is faster than the rest turns harder too."""
        dt, size = steps * self.settings.step_period, self.dimensions
        transition, of_acceleration, of_diffusion, of_speed = _modes(dt, size, self._memory)
        of_speeds = self.acceleration * of_acceleration + self.speed_squared * of_speed
        velocity = np.einsum("nm,nmi->ni", state.weight, state.mean[..., size:])
        haste = np.maximum(
            np.einsum("ni,ni->n", velocity, velocity) / (2 * size * self.speed_squared), 1
        )
        noise = haste[:, None, None, None] * of_speeds + self.settings.process_noise * of_diffusion
        if size > 2:
            noise[:, :WANDER, :size, :size] += dt * self._drift_along_ray(state)[:, None]

        leave = np.full(MODES, 1 - (1 - 1 / MOVING_STEPS) ** steps)
        leave[STILL] = -np.expm1(-dt / STANDING_TIME)
        onto = np.full((MODES, MODES), self._shares)
        onto[STILL] = np.append(self._shares[:STILL] / (1 - self.standing), 0)
        usual = np.diag(1 - leave) + leave[:, None] * onto
        # Standing must keep meaning "where it was seen". So if a track stands or has gone `unseen`,
        # a target that stops later stays among the moving modes.
        standing = usual * (np.arange(MODES) < STILL) + np.diag(usual[:, STILL])
        # Until a velocity has been measured, mixing would widen every mode by the widest.
        unmeasured = state.covariance[:, WANDER - 1, -1, -1] > 50 * haste * self.speed_squared
        stands = state.weight[:, STILL] > STILL_WEIGHT
        # Nor may time alone undo the finding that an unseen target stands: a look has to.
        case = np.where(unmeasured | (stands & unseen), 2, stands | unseen)
        switching = np.array((usual, standing, np.eye(MODES)))[case]
        return Motion(transition, noise, switching).predict(state)

    def start(
        self, position: np.ndarray, covariance: np.ndarray, fastest: np.ndarray | None = None
    ) -> Mixture:
        """New tracks. The liveliest mode allows for `fastest`, or ten times the usual speed.

        Until speeds are known that mode is likely, and the one before lies halfway to it. Some of
        that doubt stays, or one walker among many who stand would pass for another of them.
        """
        doubt, weight = 1 / (1 + self.sightings / 10), self._shares.copy()
        weight[WANDER - 1] *= max(doubt, 0.1)
        variance = np.full(MODES, self.speed_squared)
        state = at_rest(position, covariance, weight / weight.sum(), variance, 2 * self.dimensions)
        excess = np.maximum((0 if fastest is None else fastest**2) / self.speed_squared, 100.0)
        for axis in range(self.dimensions, 2 * self.dimensions):
            state.covariance[:, WANDER - 1, axis, axis] *= excess
            state.covariance[:, WANDER - 2, axis, axis] *= 1.5 + max(doubt, 0.2) * excess**0.5
        return state

    def reported(self, state: Mixture) -> Mixture:
        """A track that has been seen once has no velocity yet, and has not been found to stand."""
        velocity = state.mean[:, WANDER - 1, self.dimensions :]
        return as_reported(state, np.abs(velocity).sum(axis=1) > 0)

    def learned(self, state: Mixture, seen: np.ndarray) -> "AdaptiveModel":
        """The scales moved towards those of the rows `seen`, which have just been updated."""
        if not len(seen := np.unique(seen)):
            return self
        weight, velocity = state.weight[seen], state.mean[seen, :WANDER, self.dimensions :]
        sightings, shares = self.sightings + len(seen), weight.sum(axis=0) / len(seen)
        rate = max(len(seen) / (sightings + 5), min(len(seen) / SCALE_WINDOW, 0.1))
        # Counting its variance, a velocity that is hardly known leaves the speed as it is.
        unsure = state.covariance.diagonal(axis1=2, axis2=3)[seen, :WANDER, self.dimensions :]
        squares = velocity**2 + np.minimum(unsure, self.speed_squared)
        squares = np.einsum("nm,nmi->", weight[:, :WANDER], squares)
        squares /= self.dimensions * len(seen)
        change = squares - shares[:WANDER].sum() * self.speed_squared
        # Targets that stand still for long must not make the model forget that they can move.
        least = FixedModel(self.settings).speed_squared / 300
        speed_squared = max(self.speed_squared + rate * float(change), least)
        liveliness = GENTLE_TO_LIVELY * shares[WANDER - 1] - shares[0]
        acceleration = self.acceleration * 4 ** (rate * liveliness)
        wandering, standing = (
            max(old + rate * (0.95 * float(new) - old), 0.02)
            for old, new in ((self.wandering, shares[WANDER]), (self.standing, shares[STILL]))
        )
        acceleration = max(float(acceleration), 1e-4 * speed_squared / self.settings.step_period)
        return AdaptiveModel(
            self.settings, speed_squared, acceleration, wandering, standing, sightings
        )

    def _drift_along_ray(self, state: Mixture) -> np.ndarray:
        """(targets, 3, 3) the diffusion, in m²/s, along a covariance that is far longer than wide.

        Only what crosses a camera's ray shows a manoeuvre, so along it any may be under way. The
        variance there grows by the factor e in a quarter of MOVING_STEPS, until it is as fast as
        that of a target which turns at random.
        """
        (variance, along), time = _long_axis(state), MOVING_STEPS * self.settings.step_period
        return np.minimum(4 * variance / time, self.speed_squared * time) * along

    @property
    def _memory(self) -> float:
        """For how long a velocity lasts in the middle mode, in s.

        In space a camera may not see the velocity along its ray for long, so that must not drift
        past the usual speed. It fades in 2·speed²/acceleration, rounded to spare new matrices.
        """
        if self.dimensions == 2:
            return np.inf
        return 2.0 ** round(np.log2(2 * self.speed_squared / self.acceleration))

    @functools.cached_property
    def _shares(self) -> np.ndarray:
        cruising = (1 - self.wandering - self.standing) * CRUISE_SHARES
        return np.append(cruising, (self.wandering, self.standing))


def likeliest(state: Mixture, among: np.ndarray | bool = True) -> Mixture:
    """`state`, but a target that probably stands, and has long gone unseen, is taken to.

    The small chance that it has set off would otherwise spread its track over the whole area.
    """
    weight, variance = state.weight, state.variance
    stands = (
        among
        & (weight[:, STILL] > STILL_WEIGHT)
        & (np.einsum("nm,nm->n", weight, variance) > 4 * variance[:, STILL])
    )
    if not stands.any():
        return state
    return Mixture(
        np.where(stands[:, None], np.arange(MODES) == STILL, weight), state.mean, state.covariance
    )


def as_reported(state: Mixture, among: np.ndarray | bool = True) -> Mixture:
    """`likeliest`, and in space with the doubt that a lone camera leaves.

    A target that moves along the ray seems to stand. So the standing mode gains the share
    STILL_WEIGHT of what a cruising one is unsure of along it.
    """
    state = likeliest(state, among)
    if state.dimensions == 2:
        return state
    covariance, (variance, along) = state.covariance.copy(), _long_axis(state)
    covariance[:, STILL, :3, :3] += STILL_WEIGHT * variance * along
    return Mixture(state.weight, state.mean, covariance)


def _long_axis(state: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """The variance (targets, 1, 1) of a cruising position in space; and uuᵀ where that is far
    longer along some u than across it, or else next to nothing."""
    spread = state.covariance[:, 1, :3, :3]
    variance = spread.trace(axis1=1, axis2=2)[:, None, None] + 1e-300
    root = np.linalg.matrix_power(spread / variance, 8)
    return variance, root @ root.swapaxes(1, 2)


@functools.lru_cache(maxsize=32)
def _modes(dt: float, dimensions: int, memory: float) -> tuple[np.ndarray, ...]:
    """F of each mode, and its Q for a unit of acceleration, of process_noise and of speed²."""

    def bank(acceleration: float, diffusion: float, speed_squared: float) -> np.ndarray:
        modes = [Mode(acceleration * each, memory / each) for each in ACCELERATIONS]
        modes += [Mode(0, 0, diffusion * share, speed_squared) for share in (1, STILL_NOISE)]
        return np.array([discretized(mode, dt, dimensions) for mode in modes])

    return bank(0, 0, 0)[:, 0], *(bank(*unit)[:, 1] for unit in np.eye(3))

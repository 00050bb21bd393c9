"""How targets move. A motion model is a bank of linear modes, between which a target switches."""

import dataclasses
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from uav_tracking.config.settings import FilterSettings
from uav_tracking.models.gaussians import Mixture, updated

MODE_STEPS = 200
"""Under `imm`, how many steps a target is expected to keep to one mode."""
STILL_NOISE = 1e-3
"""The share of process_noise left to a still target, so that sensor bias cannot freeze it."""


class Mode(NamedTuple):
    """One way to move, the same on every axis. Its numbers may be arrays."""

    acceleration: Any = 0.0  # The density of white acceleration, in m²/s³.
    memory: float = math.inf  # For how long a velocity lasts, in s. At 0 it moves nothing.
    diffusion: Any = 0.0  # Of the position, in m²/s.
    setting_off: Any = 0.0  # With no memory: the velocity's variance, should the mode change.
    stepwise: bool = False  # Whether the velocity fades only at the end of each time step.


def discretized(mode: Mode, dt: Any, dimensions: int) -> tuple[np.ndarray, np.ndarray]:
    """F and Q (…, 2·dimensions, 2·dimensions) over any time `dt`, or over an array of times.

    Velocity is an Ornstein-Uhlenbeck process with the mode's acceleration density a and memory τ.
    With x = Δt/τ and k = exp(−x), each axis has

        F = [[1, τ(1 − k)], [0, k]],
        Q = a·[[τ³(x − (1 − k) − ½(1 − k)²), ½τ²(1 − k)²], [½τ²(1 − k)², ½τ(1 − k²)]].

    As τ grows that becomes constant velocity, with Q = a·[[Δt³/3, Δt²/2], [Δt²/2, Δt]].
    """
    carry = keep = pp = pv = 0.0
    vv = mode.setting_off
    if mode.memory:
        keep = np.exp(-dt / mode.memory)
        x = np.maximum(dt / (math.inf if mode.stepwise else mode.memory), 1e-30)
        lost = -np.expm1(-x)
        carry, series = dt * (lost / x), 1 / 3 - x / 4 + 7 * x * x / 60
        cubic = np.where(x < 1e-3, series, (x - lost - lost**2 / 2) / x**3)
        pp, pv, vv = (
            mode.acceleration * each
            for each in (dt**3 * cubic, carry**2 / 2, carry * (1 - lost / 2))
        )
    pp = pp + mode.diffusion * dt
    transition, noise = np.zeros((2, *np.shape(pp), 2 * dimensions, 2 * dimensions))
    for p, v in enumerate(range(dimensions, 2 * dimensions)):
        transition[..., p, p], transition[..., p, v], transition[..., v, v] = 1, carry, keep
        noise[..., p, p], noise[..., p, v], noise[..., v, p], noise[..., v, v] = pp, pv, pv, vv
    return transition, noise


@dataclasses.dataclass(frozen=True)
class Motion:
    """The bank of modes over one time step."""

    transition: np.ndarray  # (modes, size, size)
    noise: np.ndarray  # (modes, size, size)
    switching: np.ndarray  # (modes, modes), or one for each target: from row to column.

    def predict(self, state: Mixture) -> Mixture:
        """x ← Fx and P ← FPFᵀ + Q in each mode, after the interacting multiple model's mixing."""
        weight, mean, covariance = state.weight, state.mean, state.covariance
        if weight.shape[1] > 1:
            # A mode that nothing flows into must not become 0/0.
            flow = weight[:, None] * self.switching.swapaxes(-1, -2) + 1e-300
            weight = np.einsum("nij->ni", flow)
            mean, covariance = state.blended(flow / weight[..., None])
        if not self._moves:
            return Mixture(weight, mean, covariance + self.noise)
        count, modes, size = mean.shape
        both = np.einsum("mia,mjb->mabij", self.transition, self.transition)
        flat = covariance.reshape(count, modes, size * size)
        covariance = _by_mode(flat, both.reshape(modes, size * size, -1)).reshape(covariance.shape)
        covariance += self.noise
        return Mixture(weight, _by_mode(mean, self.transition.swapaxes(1, 2)), covariance)

    def repeated(self, state: Mixture, times: int) -> Mixture:
        """`predict` so many times, at a cost that grows only with the logarithm.

        With z = (x, 1), each mode's weight times its E[zzᵀ] goes through one linear map in a step.
        """
        if times <= 16:
            for _ in range(times):
                state = self.predict(state)
            return state
        count, modes, size = state.mean.shape
        moves, noise = np.zeros((2, modes, size + 1, size + 1))
        moves[:, :size, :size], noise[:, :size, :size] = self.transition, self.noise
        moves[:, size, size] = 1
        each = np.einsum("mia,mjb->mijab", moves, moves)
        each[..., size, size] += noise
        length = modes * (size + 1) ** 2
        step = np.einsum("km,mijab->mijkab", self.switching, each).reshape(length, length)
        centre = np.zeros((count, 1, size))  # About the track itself, few digits cancel.
        centre[..., : state.dimensions] = state.mean[:, :1, : state.dimensions]
        z = np.concatenate((state.mean - centre, np.ones((count, modes, 1))), axis=-1)
        moments = z[..., None] * z[..., None, :]
        moments[..., :size, :size] += state.covariance
        flat = (moments * state.weight[..., None, None]).reshape(count, length)
        moments = (flat @ np.linalg.matrix_power(step, times).T).reshape(moments.shape)
        weight = moments[..., size, size]
        mean = moments[..., :size, size] / weight[..., None]
        spread = moments[..., :size, :size] / weight[..., None, None]
        return Mixture(weight, mean + centre, spread - mean[..., None] * mean[..., None, :])

    @functools.cached_property
    def _moves(self) -> bool:
        return bool((self.transition != np.eye(self.transition.shape[1])).any())


def _by_mode(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """`rows` (targets, modes, k) times their mode's matrix, in one product for each mode."""
    result = np.empty(rows.shape)
    np.matmul(rows.swapaxes(0, 1), matrices, out=result.swapaxes(0, 1))
    return result


@dataclasses.dataclass(frozen=True)
class FixedModel:
    """The models `random_walk`, `constant_velocity` and `imm`, whose scale is process_noise q.

    With T the step period, a random walk has Q = q·Δt, and so a speed of s = √(q/T) on each axis.
    A cruising target's velocity diffuses by s in manoeuvre_steps M: its acceleration has the
    density s²/(M·T). Under `imm` a target cruises, wanders or stands.
    """

    settings: FilterSettings

    @property
    def dimensions(self) -> int:
        return self.settings.dimensions

    @property
    def speed_squared(self) -> float:
        return max(self.settings.process_noise / self.settings.step_period, 1e-12)

    @property
    def cruising(self) -> np.ndarray:
        """The modes' weights for a target that is known to keep its velocity."""
        return np.eye(len(self._modes))[0]

    def predict(self, state: Mixture, steps: float) -> Mixture:
        """`steps` step periods later."""
        state = self._one_step.repeated(state, whole := int(steps))
        return self.motion(steps - whole).predict(state) if steps > whole else state

    def motion(self, steps: float = 1) -> Motion:
        count, stay = len(self._modes), (1 - 1 / MODE_STEPS) ** steps
        switching = np.eye(count) * stay + (1 - stay) / count
        dt, size = steps * self.settings.step_period, self._size
        both = np.array([discretized(mode, dt, self.dimensions) for mode in self._modes])
        return Motion(both[:, 0, :size, :size], both[:, 1, :size, :size], switching)

    def start(self, position: np.ndarray, covariance: np.ndarray, fastest: Any = None) -> Mixture:
        """New tracks at `position` (n, dimensions), with that `covariance`.

        Their speed is about s, whatever the `fastest` that their sensors could follow.
        """
        count = len(self._modes)
        weight, variance = np.full(count, 1 / count), np.full(count, self.speed_squared)
        return at_rest(position, covariance, weight, variance, self._size)

    def reported(self, state: Mixture) -> Mixture:
        return state

    def learned(self, state: Mixture, seen: np.ndarray) -> "FixedModel":
        return self

    @property
    def _size(self) -> int:
        return self.dimensions * (1 if self.settings.motion_model == "random_walk" else 2)

    @functools.cached_property
    def _one_step(self) -> Motion:
        return self.motion()

    @functools.cached_property
    def _modes(self) -> list[Mode]:
        settings, speed_squared = self.settings, self.speed_squared
        manoeuvre = settings.manoeuvre_steps * settings.step_period
        cruise = Mode(speed_squared / manoeuvre)
        wander = Mode(memory=0, diffusion=settings.process_noise, setting_off=speed_squared)
        stand = wander._replace(diffusion=STILL_NOISE * settings.process_noise)
        # Left to itself the velocity fades, so that an unseen track does not fly off for ever.
        imm = [cruise._replace(memory=manoeuvre, stepwise=True), wander, stand]
        single = {"random_walk": [wander], "constant_velocity": [cruise]}
        return single.get(settings.motion_model, imm)


def moving_modes(modes: int) -> np.ndarray:
    """(modes,) those in which the state's velocity is the target's. In a bank the last mode stands,
    and its velocity is only what the target would have if it set off."""
    return np.arange(modes) < max(modes - 1, 1)


def with_rates(state: Mixture, matrix: np.ndarray, vector: np.ndarray) -> Mixture:
    """The Kalman update by readings of the velocity, as `updated` is for those of the position.

    They have the information `matrix` J and `vector` Jz.
    """
    count, modes, size = state.mean.shape
    swap, stands = np.roll(np.arange(size), half := size // 2), ~moving_modes(modes)
    mean, covariance = state.mean[..., swap], state.covariance[..., swap[:, None], swap]
    mean[:, stands, :half] = covariance[:, stands, :half] = covariance[:, stands, :, :half] = 0
    swapped = Mixture(state.weight, mean, covariance)
    new = updated(swapped, np.zeros(count), np.zeros((count, half)), matrix, vector)
    mean, covariance = new.mean[..., swap], new.covariance[..., swap[:, None], swap]
    mean[:, stands], covariance[:, stands] = state.mean[:, stands], state.covariance[:, stands]
    return Mixture(new.weight, mean, covariance)


def at_rest(
    position: np.ndarray,
    covariance: np.ndarray,
    weight: np.ndarray,
    variance: np.ndarray,
    size: int,
) -> Mixture:
    """New tracks, whose modes have this `weight` and this `variance` of an unknown velocity."""
    count, dimensions = position.shape
    mean = np.zeros((count, len(weight), size))
    whole = np.empty((count, len(weight), size, size))
    whole[:] = variance[:, None, None] * np.eye(size)
    mean[..., :dimensions] = position[:, None]
    whole[..., :dimensions, :dimensions] = covariance[:, None]
    return Mixture(np.full((count, len(weight)), weight), mean, whole)


def at_step_time(rows: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """Measurements as if taken at their step's time, of targets with `velocity` (targets, d).

    A reading taken τ later sees p + τv from the sensor s, which is p as seen from s − τv.
    """
    if not rows["time_offset"].any():
        return rows
    travel = velocity[rows["target"]] * rows["time_offset"][:, None]
    rows = rows.copy()
    for name, along in zip(("sensor_x", "sensor_y", "height"), travel.T, strict=False):
        rows[name] -= along
    return rows

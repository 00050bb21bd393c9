"""The table of kinds, in two dimensions and three, and a kind that a test adds to it."""

import numpy as np
import pytest

import uav_tracking
from uav_tracking.errors import InputError
from uav_tracking.models.kinds import KINDS, Kind, linearize, over_ground
from uav_tracking.models.measurements import MEASUREMENT, RANGE_RATE

DIAGONAL = 7


@pytest.fixture
def diagonal(monkeypatch):
    """A sensor that reads x + y of the offset, far more finely than it reads a range."""
    kind = Kind(
        "diagonal",
        lambda x, y, z: (x + y, 1 + 0 * x, 1 + 0 * x, 0.0),
        lambda value, gx, gy, gz: (0.0,) * 6,
        lambda world: (0.001,),
    )
    monkeypatch.setitem(KINDS, DIAGONAL, kind)


@pytest.mark.parametrize("policy", ["quadratic", "curvature", "innovation", "all"])
def test_a_kind_added_in_one_place_is_simulated_selected_and_filtered(diagonal, policy):
    def error_along_the_diagonal(measures):
        given = {"range_model": "distance", "bearing_std": 0.1, "budget_fraction": 0.3}
        run = uav_tracking.simulate(policy=policy, measures=measures, steps=30, **given)
        gap = run.tracks["x"] + run.tracks["y"] - run.truth["x"] - run.truth["y"]
        return run.summary["gathered"], np.median(np.abs(gap))

    (two, coarse), (three, fine) = map(
        error_along_the_diagonal, ("range,bearing", "range,bearing,diagonal")
    )
    assert three == pytest.approx(1.5 * two)
    assert fine < coarse / (2 if policy == "innovation" else 10)


def test_an_added_kind_goes_with_its_detection_where_leaders_associate(diagonal):
    offered = []

    def everything(request):
        offered.extend(request.measurements["kind"].tolist())
        return range(len(request.measurements))

    given = {"measures": "range,bearing,diagonal", "budget_fraction": 1, "steps": 30}
    run = uav_tracking.simulate(config="clutter", policy=everything, **given)
    assert offered.count(DIAGONAL) == pytest.approx(len(offered) / 3, rel=0.05)
    assert run.summary["missed"] < 1


def test_an_unknown_kind_is_refused_by_name():
    with pytest.raises(InputError, match="unknown kind of measurement 'baring': did you mean bear"):
        uav_tracking.simulate(measures="range,baring")


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("code", [code for code, kind in KINDS.items() if not kind.rate])
@pytest.mark.parametrize("range_model", ["half_squared", "distance"])
def test_gradients_and_hessians_are_the_numerical_ones(code, range_model, dimensions):
    row = np.zeros(1, MEASUREMENT)
    row["kind"], row["std"], row["height"] = code, 0.1, 0.9
    at, steps = np.array([[1.5, 0.7, 0.2]])[:, :dimensions], 1e-4 * np.eye(dimensions)
    spread = np.array([[0.3, 0.1, 0.05], [0.1, 0.2, -0.1], [0.05, -0.1, 0.4]])
    spread = spread[:dimensions, :dimensions]

    def h(shift):
        return -linearize(row, at + shift, range_model).innovation[0]

    hessian = np.array([[h(a + b) - h(a - b) - h(b - a) + h(-a - b) for a in steps] for b in steps])
    product, model = hessian / 4e-8 @ spread, linearize(row, at, range_model, spread[None])
    assert model.gradient[:, 0] == pytest.approx([(h(a) - h(-a)) / 2e-4 for a in steps], abs=1e-7)
    assert -model.innovation[0] == pytest.approx(h(0) + np.trace(product) / 2)
    assert model.variance[0] == pytest.approx(0.01 + np.trace(product @ product) / 2, rel=1e-5)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_a_range_rate_and_its_gradients_are_the_numerical_ones(dimensions):
    row = np.zeros(1, MEASUREMENT)
    row["kind"], row["std"], row["height"] = RANGE_RATE, 0.1, 0.9
    at, velocity = np.array([[[1.5, 0.7, 0.2]], [[-2.0, 3.0, 1.0]]])[..., :dimensions]
    steps = 1e-4 * np.eye(dimensions)

    def rate(at, velocity):
        ends = (np.append(at + t * velocity, 0)[:3] - (0, 0, 0.9) for t in (-1e-4, 1e-4))
        return np.diff([np.linalg.norm(each) for each in ends])[0] / 2e-4

    model = linearize(row, at, "half_squared", velocity=velocity)
    assert -model.innovation[0] == pytest.approx(rate(at, velocity))
    moved = [(rate(at + a, velocity) - rate(at - a, velocity)) / 2e-4 for a in steps]
    sped = [(rate(at, velocity + a) - rate(at, velocity - a)) / 2e-4 for a in steps]
    assert model.gradient[:, 0] == pytest.approx(moved, abs=1e-5)
    assert model.velocity_gradient[:, 0] == pytest.approx(sped, abs=1e-5)


def test_a_moving_radar_reads_the_ground_as_still_within_the_noise_that_it_states():
    rng, own = np.random.default_rng(0), np.array([12.0, -5.0])
    true = rng.uniform(-np.pi, np.pi, 20_000)
    read = true + rng.normal(0, 0.03, len(true))
    relative = rng.normal(-own[0] * np.cos(true) - own[1] * np.sin(true), 0.1)
    value, std = over_ground(
        relative, 0.1, np.column_stack((np.cos(read), np.sin(read))), 0.03, own
    )
    assert np.mean((value / std) ** 2) == pytest.approx(1, abs=0.05)

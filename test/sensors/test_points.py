import itertools

import numpy as np
import pytest
from scipy.cluster.hierarchy import fclusterdata
from sensor_scene import cloud

from uav_tracking.models.measurements import BEARING, RANGE
from uav_tracking.sensors.points import cloud_readings, merged, read_points

POINTS = np.array([(1.5, -2, 0.25), (3, 4, 5), (-6, 7.5, 8), (0, 0, 0)])


@pytest.mark.parametrize(("order", "size"), list(itertools.product("<>", "48")))
@pytest.mark.parametrize(("height", "row_padding"), [(1, 0), (2, 0), (4, 7)])
def test_any_layout_gives_the_same_points(order, size, height, row_padding):
    dtype = np.dtype(
        {
            "names": ["x", "y", "z", "intensity", "ring"],
            "formats": [f"{order}f{size}"] * 3 + [f"{order}f4", f"{order}u2"],
            "offsets": [27, 3, 11, 19, 23],
            "itemsize": 41,
        }
    )
    points, names = read_points(cloud(1, "s", POINTS, dtype, height, row_padding))
    assert points.tolist() == POINTS.tolist() and (names == -1).all()


def test_points_without_a_return_are_left_out_and_z_is_optional():
    flat = np.dtype([("x", "f4"), ("y", "f4"), ("target", "i2")])
    given = [(1, 2, 7), (np.nan, 0, 1), (np.inf, 1, 2), (3e38, 0, 3), (3, 4, -5)]
    points, names = read_points(cloud(1, "s", given, flat))
    assert points.tolist() == [[1, 2, 0], [3, 4, 0]] and names.tolist() == [7, -1]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda m: m.fields.pop(0), "no fields x and y, only 'y, z'"),
        (lambda m: setattr(m, "width", 5), "fewer bytes"),
        (lambda m: setattr(m, "point_step", 0), "fewer bytes"),
        (lambda m: setattr(m.fields[1], "datatype", 0), "field y .* unknown type"),
    ],
)
def test_an_unfit_cloud_is_refused_with_its_fault(change, said):
    change(message := cloud(1, "s", POINTS))
    with pytest.raises(ValueError, match=said):
        read_points(message)


def test_objects_are_those_of_single_linkage():
    rng = np.random.default_rng(0)
    blobs = (rng.permutation(50)[:30, None] * (2, 1, 0)).repeat(rng.integers(1, 40, 30), axis=0)
    wall = np.linspace((0, 9, 0), (5, 9, 3), 20)
    points = np.vstack((blobs + rng.uniform(-0.15, 0.15, blobs.shape), wall))
    label = fclusterdata(points[:, :2], 0.5, "distance")
    expected = sorted(points[label == each].mean(axis=0).tolist() for each in set(label))
    found, _ = merged(points, np.full(len(points), -1), 0.5)
    assert len(found) == 31 and np.allclose(sorted(found.tolist()), expected)
    assert len(merged(points, np.full(len(points), -1), 0)[0]) == len(points)


def test_names_decide_before_distance():
    points = np.array([(0, 0, 0), (0.1, 0, 0), (4, 0, 0), (0, 0.1, 0)])
    found, names = merged(points, np.array([5, 0, 5, -1]), 0.5)
    assert dict(zip(names.tolist(), found[:, 0].tolist(), strict=True)) == {-1: 0, 0: 0.1, 5: 2}


def test_the_noise_of_a_raised_sensor_matches_monte_carlo():
    rng, seen = np.random.default_rng(0), np.array([3.0, -4.0, -12.0])
    ray = seen / 13
    across = rng.normal(0, 0.01 * 13, (20_000, 3))
    noisy = seen + across - np.outer(across @ ray - rng.normal(0, 0.2, 20_000), ray)
    readings = cloud_readings(noisy, np.array((0.2, 0.01, 0.01, 0.1)), 2)
    for kind, value in ((RANGE, 5), (BEARING, np.arctan2(-4, 3))):
        values, std = readings[kind]
        assert values.mean() == pytest.approx(value, abs=0.01)
        assert values.std() == pytest.approx(std.mean(), rel=0.02)

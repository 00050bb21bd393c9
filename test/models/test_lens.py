"""Lenses, against OpenCV's projection and SciPy's rotations."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from uav_tracking.models import views
from uav_tracking.models.lens import (
    camera_lens,
    make_lens,
    rotations,
    sight_angles,
    sight_bearing_std,
)

MATRIX = np.array([[880.0, 0, 975], [0, 890, 520], [0, 0, 1]])
LENSES = [
    ("plumb_bob", []),
    ("plumb_bob", [-0.28, 0.09, 0.002, -0.001, -0.008]),
    ("plumb_bob", [0.2, -0.05, -0.003, 0.002, 0.02]),
    ("rational_polynomial", [0.6, 0.1, 0.001, 0.002, 0.01, 0.95, 0.02, 0.004]),
    ("equidistant", [-0.04, 0.01, -0.004, 0.0005]),
    ("equidistant", [0, 0, 0, 0]),
]
GRID = np.stack(np.meshgrid(np.linspace(0, 1920, 25), np.linspace(0, 1080, 15)), -1).reshape(-1, 2)


@pytest.mark.parametrize(("model", "distortion"), LENSES)
def test_opencv_projects_each_ray_back_to_its_pixel_even_in_the_corners(model, distortion):
    cv2 = pytest.importorskip("cv2")
    rays = make_lens(1920, 1080, MATRIX, model, distortion).rays(GRID)
    project = cv2.fisheye.projectPoints if model == "equidistant" else cv2.projectPoints
    pixels = project(rays[:, None], np.zeros(3), np.zeros(3), MATRIX, np.array(distortion, float))
    assert np.abs(pixels[0][:, 0] - GRID).max() < 1e-6
    assert np.allclose(np.linalg.norm(rays, axis=1), 1) and (rays[:, 2] > 0).all()


def test_no_ray_is_given_beyond_the_fold_of_a_lens_or_far_outside_its_picture():
    # r − 0.2r³ is greatest at r² = 5/3, where it is 0.861.
    lens = make_lens(1920, 1080, MATRIX, "plumb_bob", [-0.2])
    radius = np.linalg.norm((GRID - (975, 520)) / (880, 890), axis=1)
    rays = lens.rays(GRID)
    assert np.isfinite(rays[radius < 0.86]).all() and np.isnan(rays[radius > 0.862]).all()
    assert np.nanmax(np.hypot(rays[:, 0], rays[:, 1]) / rays[:, 2]) < (5 / 3) ** 0.5
    outside = np.array([[975, -3000], [975, 4000], [np.nan, 5], [1e300, 5]])
    assert np.isnan(lens.rays(outside)).all() and lens.rays(np.zeros((0, 2))).shape == (0, 3)


def test_a_fisheye_sees_behind_itself():
    lens = make_lens(1000, 1000, [280, 0, 500, 0, 280, 500, 0, 0, 1], "equidistant", [])
    assert np.allclose(lens.rays(np.array([[990.0, 500]])), [np.sin(1.75), 0, np.cos(1.75)])


def test_a_pose_turns_rays_as_scipy_does():
    turns = Rotation.random(20, random_state=1)
    assert np.allclose(rotations(1.01 * turns.as_quat()), turns.as_matrix())
    assert np.isnan(rotations(np.array([[0, 0, 0, 0], [0.1, 0.2, 1.5, 1]]))).all()
    looks_north = rotations(np.array([-(0.5**0.5), 0, 0, 0.5**0.5]))
    bearing, elevation = sight_angles(np.array([[1.0, 0, 1], [0, 1, 1]]), looks_north)
    assert np.allclose([bearing, elevation], np.radians([[45, 90], [0, -45]]))
    assert np.allclose(sight_bearing_std(0.01, np.radians([0, -60, -90])), [0.01, 0.02, np.pi])


def test_the_view_ends_at_the_edges_of_the_picture():
    lens = make_lens(1920, 1080, MATRIX, "plumb_bob", LENSES[1][1])
    edges = lens.rays(np.array([[0.0, 520], [1920, 520], [975, 0], [975, 1080]]))
    for turn in Rotation.random(5, random_state=2):
        assert np.abs(views.margin(lens.view(turn.as_matrix()), turn.apply(edges))).max() < 0.01


def test_a_cropped_and_binned_picture_gives_the_same_rays():
    crop = SimpleNamespace(x_offset=200, y_offset=100, width=800, height=600)
    info = SimpleNamespace(width=1920, height=1080, k=MATRIX.ravel(), roi=crop, d=LENSES[1][1])
    info.distortion_model, info.binning_x, info.binning_y = "plumb_bob", 2, 0
    whole = make_lens(1920, 1080, MATRIX, *LENSES[1]).rays(np.array([[300.0, 130]]))
    assert np.allclose(camera_lens(info).rays(np.array([[50.0, 30]])), whole)


@pytest.mark.parametrize(
    ("numbers", "cause"),
    [
        ((640, 480, MATRIX, "double_sphere", []), "'double_sphere' is not one of"),
        ((640, 480, np.zeros(9), "", []), "calibrated"),
        ((640, 480, MATRIX.T, "", []), "column by column"),
        ((0, 0, MATRIX, "", []), "size"),
        ((640, 480, MATRIX, "rational_polynomial", [0.1] * 12), "at most 8"),
        ((640, 480, MATRIX, "plumb_bob", [np.nan]), "finite"),
    ],
)
def test_an_unfit_lens_is_refused_by_its_cause(numbers, cause):
    with pytest.raises(ValueError, match=cause):
        make_lens(*numbers)

"""Where one detection puts its target, against sampling; and a view, against a pinhole camera."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from uav_tracking.models.gaussians import mahalanobis_squared
from uav_tracking.models.measurements import BEARING, EAST, ELEVATION, MEASUREMENT, NORTH, RANGE
from uav_tracking.models.places import places, placing_rows
from uav_tracking.models.views import axes_of, margin, view_of

HEIGHT, ANGLE, COUNT = 40.0, 0.01, 4000


def detections(target, codes):
    """Noisy readings from (0, 0, HEIGHT). The line of sight errs alike in every direction."""
    rng, offset = np.random.default_rng(1), np.subtract(target, (0, 0, HEIGHT))
    length = np.linalg.norm(offset)
    x, y, z = (offset / length + rng.normal(0, ANGLE, (COUNT, 3))).T
    up = np.arctan2(z, np.hypot(x, y))
    read = {
        RANGE: (rng.normal(length, 0.5, COUNT), 0.5),
        BEARING: (np.arctan2(y, x), np.minimum(ANGLE / np.cos(up), np.pi)),
        ELEVATION: (up, ANGLE),
        EAST: (rng.normal(offset[0], 2, COUNT), 2),
        NORTH: (rng.normal(offset[1], 2, COUNT), 2),
    }
    rows = np.zeros((COUNT, len(codes)), MEASUREMENT)
    rows["kind"], rows["reading"], rows["height"] = codes, np.arange(COUNT)[:, None], HEIGHT
    for column, code in enumerate(codes):
        rows["value"][:, column], rows["std"][:, column] = read[code]
    return rows.ravel()


@pytest.mark.parametrize("x", [0, 0.5, 30, 400])
@pytest.mark.parametrize(
    ("codes", "dimensions"),
    [((BEARING, ELEVATION), 2), ((EAST, NORTH), 2), ((RANGE, BEARING, ELEVATION), 3)],
)
def test_a_place_is_as_uncertain_as_it_says_from_straight_down_to_far_off(x, codes, dimensions):
    target = np.array([x, x / 2, 0])
    rows = detections(target, codes)
    found = places(rows, placing_rows(rows, dimensions), "distance")
    nees = mahalanobis_squared(found.position - target[:dimensions], found.matrices(found.variance))
    assert len(nees) == COUNT
    assert 0.7 < nees.mean() / dimensions < 1.2


def test_a_line_of_sight_at_the_horizon_has_no_place():
    assert not len(placing_rows(detections((1e5, 0, 0), (BEARING, ELEVATION))))


def test_a_view_holds_what_a_pinhole_camera_has_in_its_picture():
    rng = np.random.default_rng(2)
    axes = Rotation.from_quat(rng.normal(size=(2000, 4))).as_matrix()
    axes[0] = (0, 0, -1), (-1, 0, 0), (0, 1, 0)  # Straight down, where the yaw says nothing.
    view, offset = view_of(axes, 1.6, 1.0), rng.normal(size=(2000, 3))
    ahead, left, up = np.einsum("nij,nj->in", axes, offset)
    pictured = (abs(left) < ahead * np.tan(0.8)) & (abs(up) < ahead * np.tan(0.5))
    assert axes_of(view) == pytest.approx(axes, abs=1e-9)
    assert pictured.any()
    assert ((margin(view, offset) > 0) == pictured).all()

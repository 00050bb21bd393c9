"""From a camera's pixels to lines of sight, with the lens models of ROS and OpenCV.

A camera's frame is optical: x right, y down and z ahead.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from uav_tracking.models.places import angles_of
from uav_tracking.models.views import view_of

MODELS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
"""With the most coefficients of each. OpenCV reads eight under either of the first two names."""
OVERHANG = 2.0
"""How far outside the picture a pixel may lie, in picture sizes: the box of a target that is cut
off may go on to where its feet would be."""
UNIT_LENGTH = 0.02
"""How far from 1 a quaternion's length may be, which allows for two decimals."""


@dataclasses.dataclass(frozen=True)
class Lens:
    size: tuple[float, float]  # The picture's width and height, in pixels.
    focal: tuple[float, float]
    centre: tuple[float, float]
    fisheye: bool
    coefficients: tuple[float, ...]  # k1 to k4 of a fisheye, or else k1, k2, p1, p2 and k3 to k6.

    def holds(self, pixels: np.ndarray, border: float = 0.02) -> np.ndarray:
        """Which `pixels` (n, 2) are in the picture, or within the share `border` of its size."""
        return (np.abs(pixels / self.size - 0.5) <= 0.5 + border).all(axis=1)

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """(n, 3) unit vectors in the camera's frame.

        They are NaN beyond OVERHANG, and where no ray gives the pixel: the polynomial of a
        wide lens often folds back before it reaches the corners.
        """
        near = self.holds(pixels, OVERHANG)
        seen = np.where(near[:, None], (pixels - self.centre) / self.focal, 0) @ (1, 1j)
        radii, images = self._profile
        point = np.interp(np.abs(seen), images, radii) * np.exp(1j * np.angle(seen))
        with np.errstate(all="ignore"):
            for _ in range(12):  # Newton's method, with points as complex numbers.
                image = self._distorted(point)
                if not (np.abs(error := seen - image) > 1e-12).any():
                    break
                dx, dy = ((self._distorted(point + h) - image) / 1e-7 for h in (1e-7, 1e-7j))
                point = point + (_cross(error, dy) + 1j * _cross(dx, error)) / _cross(dx, dy)
            found = (np.abs(self._distorted(point) - seen) < 1e-6) & (np.abs(point) <= radii[-1])
        point = np.where(found & near, point, np.nan)
        off, around = self._off_axis(np.abs(point)), np.angle(point)
        ring = np.sin(off)
        return np.column_stack((ring * np.cos(around), ring * np.sin(around), np.cos(off)))

    def view(self, rotation: np.ndarray) -> np.ndarray:
        """(…, 5) as models/views.py has it, of the camera under each `rotation` (…, 3, 3).

        Its pyramid passes through the middle of each edge of the picture.
        """
        edges = (np.array(((0, 0), self.size)) - self.centre) / self.focal
        radii, images = self._profile
        angles = np.sign(edges) * self._off_axis(np.interp(np.abs(edges), images, radii))
        (right, down), (width, height) = angles.mean(axis=0), angles[1] - angles[0]
        ahead = np.array((np.tan(right), np.tan(down), 1))
        left = np.array((-np.cos(right), 0, np.sin(right)))
        ahead /= np.linalg.norm(ahead)
        axes = np.array((ahead, left, np.cross(ahead, left)))
        return view_of(axes @ rotation.swapaxes(-1, -2), width, height)

    def _off_axis(self, radius: np.ndarray) -> np.ndarray:
        """An undistorted point's radius is its angle from the axis, or the tangent of that."""
        return radius if self.fisheye else np.arctan(radius)

    def _gain(self, squared: np.ndarray) -> np.ndarray:
        """The factor by which the lens stretches a radius, from the square of that radius."""
        k = self.coefficients
        if self.fisheye:
            return np.polyval((*k[::-1], 1), squared)
        return np.polyval((k[4], k[1], k[0], 1), squared) / np.polyval((*k[:4:-1], 1), squared)

    def _distorted(self, point: np.ndarray) -> np.ndarray:
        squared = np.abs(point) ** 2
        tilt = 0j if self.fisheye else complex(self.coefficients[3], self.coefficients[2])
        return point * self._gain(squared) + 2 * squared * tilt + point**2 * tilt.conjugate()

    @functools.cached_property
    def _profile(self) -> tuple[np.ndarray, np.ndarray]:
        """Radii before and after the lens, as far out as the second grows with the first."""
        angles = np.linspace(0, np.pi, 1024, endpoint=False)
        radii = angles if self.fisheye else np.tan(angles / 2)
        with np.errstate(all="ignore"):
            images = radii * self._gain(radii**2)
            # A rational model may have a pole and a zero that all but cancel, and then go on.
            ahead = images[np.minimum(np.arange(1024) + 8, 1023)]
            end = int(np.append(ahead > images, False).argmin()) + 4
        return radii[:end], np.fmax.accumulate(images[:end])


def make_lens(
    width: float, height: float, matrix: Sequence[float], model: str, coefficients: Sequence[float]
) -> Lens:
    """From a calibration's numbers, with the camera `matrix` row by row. ValueError if unfit."""
    k, d = np.asarray(matrix, float).ravel(), np.asarray(coefficients, float).ravel()
    model = model.strip().lower() or "plumb_bob"
    if model not in MODELS:
        raise ValueError(f"the lens model {model[:40]!r} is not one of {', '.join(MODELS)}")
    if len(k) != 9 or not (np.abs(np.append(k, d)) < 1e12).all():
        raise ValueError("the camera matrix must be 9 numbers, and it and the distortion finite")
    if min(k[0], k[4]) < 1e-3:
        raise ValueError("the camera matrix has no focal length: is the camera calibrated?")
    if k[6] or k[7]:
        raise ValueError("the camera matrix must end in 0, 0, 1: is it written column by column?")
    if not (1 <= width < 1e9 and 1 <= height < 1e9):
        raise ValueError(f"the picture's size is {width:g} by {height:g}")
    most = MODELS[model]
    if d[most:].any():
        raise ValueError(f"the lens model {model} takes at most {most} coefficients, not {len(d)}")
    padded = tuple(np.append(d, np.zeros(most))[:most].tolist())
    return Lens((width, height), (k[0], k[4]), (k[2], k[5]), model == "equidistant", padded)


def camera_lens(info: Any) -> Lens:
    """Of the raw pictures that a `CameraInfo` describes, which may be cropped and binned."""
    whole = make_lens(info.width, info.height, info.k, info.distortion_model, info.d)
    crop = info.roi
    binning = np.maximum((info.binning_x, info.binning_y), 1)
    size = (crop.width, crop.height) if crop.width and crop.height else whole.size
    centre = np.subtract(whole.centre, (crop.x_offset, crop.y_offset))
    size, focal, middle = (tuple(each / binning) for each in (size, whole.focal, centre))
    return dataclasses.replace(whole, size=size, focal=focal, centre=middle)


def rotations(quaternion: np.ndarray) -> np.ndarray:
    """(…, 3, 3) from (…, 4) of x, y, z and w. They are NaN where the length is not near 1."""
    length = np.linalg.norm(quaternion.clip(-9, 9), axis=-1, keepdims=True)
    unit = quaternion / np.where(np.abs(length - 1) <= UNIT_LENGTH, length, np.nan)
    cross = np.cross(np.eye(3), unit[..., None, :3])
    return np.eye(3) + 2 * unit[..., 3, None, None] * cross + 2 * cross @ cross


def sight_angles(rays: np.ndarray, rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bearing and elevation of `rays` (n, 3), which one `rotation` or one each turns."""
    return angles_of(*(rotation @ rays[..., None])[..., 0].T)


def sight_bearing_std(std: np.ndarray | float, elevation: np.ndarray) -> np.ndarray:
    """Of a line of sight that errs sideways by the angle `std`. Straight down, any bearing does."""
    return np.minimum(std / np.abs(np.cos(elevation)), np.pi)


def _cross(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (first.conj() * second).imag

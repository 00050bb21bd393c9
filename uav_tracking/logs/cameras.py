"""Read lenses from ROS's calibration files, and turn a table's pixels into lines of sight."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from uav_tracking.config.yaml_entries import ConfigError, parse_mapping
from uav_tracking.errors import InputError
from uav_tracking.logs.columns import QUATERNION
from uav_tracking.logs.rows import VIEW_FIELDS
from uav_tracking.logs.table import Table
from uav_tracking.models.kinds import wrap
from uav_tracking.models.lens import (
    OVERHANG,
    Lens,
    make_lens,
    rotations,
    sight_angles,
    sight_bearing_std,
)
from uav_tracking.text import read_text

MAX_BYTES = 100_000
_KEYS = "image_width", "image_height", "camera_matrix", "distortion_coefficients"


def read_lens(path: Path) -> Lens:
    """From a file as camera_calibration saves it."""
    # OpenCV starts its files with a line that is not YAML.
    text = re.sub(r"\A%YAML:1\.0", "", read_text(path, MAX_BYTES))
    try:
        nodes = parse_mapping(text)
        if absent := [key for key in _KEYS if key not in nodes]:
            raise ValueError(f"not a ROS camera calibration: it has no {', '.join(absent)}")
        width, height, matrix, distortion = (_numbers(key, nodes[key]) for key in _KEYS)
        model = nodes["distortion_model"].value if "distortion_model" in nodes else ""
        if len(width) != 1 or len(height) != 1 or not isinstance(model, str):
            raise ValueError("the picture's size and the distortion_model must be single values")
        return make_lens(width[0], height[0], matrix, model, distortion)
    except ConfigError as error:
        raise InputError(f"{path}, line {error.line}: {error}") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def lens_of(folder: str, sensor: str) -> Lens | None:
    path = _lens_file(folder, sensor)
    return read_lens(path) if path else None


def with_sights(
    table: Table, folder: str, known: Mapping[str, Lens]
) -> tuple[Table, dict[str, Lens]]:
    """The table with angles and a view in its cameras' rows, and the lenses `known` from now on.

    A camera is a sensor that gives a pixel, or that has a lens and gives only empty frames.
    """
    broken = np.isnan(rotations(table.stacked(*QUATERNION))[:, 0, 0]) & _frames(table)
    titles = ", ".join(table.found[name].title for name in QUATERNION)
    table = table.skip(broken, f"{titles} are not a quaternion of length 1")
    pixels, turn = table.stacked("u", "v"), rotations(table.stacked(*QUATERNION))
    lenses, frames, seen = dict(known), _frames(table), table.has("u")
    if table.is_file and seen.sum() > 4 and np.abs(pixels[seen]).max() <= 1:
        raise InputError(f"{table.source}: u and v are all within 1: give them in pixels")
    far, sight = np.zeros(len(pixels), bool), np.full((len(pixels), 7), np.nan)
    for index, name in enumerate(table.names["sensor"]):
        own = frames & (table.values["sensor"] == index)
        if name not in lenses and own.any() and (found := lens_of(folder, name)):
            lenses[name] = found
        if lens := lenses.get(name):
            _check_picture(table, name, lens, pixels[own & seen])
            far[own] = ~lens.holds(pixels[own], OVERHANG)
            angles = sight_angles(lens.rays(pixels[own]), turn[own])
            sight[own] = np.column_stack((*angles, lens.view(turn[own])))
        elif (own & seen).any():
            raise InputError(f"{table.source}: pixels have no lens: {folder} has no {name}.yaml")
    if (lost := seen & ~far & np.isnan(sight[:, 0])).any():
        table.warn(
            "fold",
            f"{table.source}, row {table.rows[lost.argmax()]}: the pixel is too far out for its"
            f" lens's calibration to undistort; left out {lost.sum():,} such",
        )
    sight[:, 0] = wrap(sight[:, 0] - sight[:, 2])
    values, framed = dict(table.values), ~np.isnan(sight[:, 2])
    filled = "bearing", "elevation", "sensor_yaw", *VIEW_FIELDS
    for name, column in zip(filled, sight.T, strict=True):
        values[name] = np.where(framed, column, values.get(name, np.nan))
    if "bearing_std" in values:  # That of a pixel is across its ray.
        steep = sight_bearing_std(values["bearing_std"], sight[:, 1])
        values["bearing_std"] = np.where(framed, steep, values["bearing_std"])
    table = replace(table, values=values)
    return table.skip(far & seen, "the pixel is far outside the picture"), lenses


def _frames(table: Table) -> np.ndarray:
    """Which rows have a pixel, or a pose and no measurement."""
    empty = ~table.has("range", "bearing", "x", "latitude")
    return table.has("u") | (table.has(*QUATERNION) & empty)


def _check_picture(table: Table, name: str, lens: Lens, pixels: np.ndarray) -> None:
    """A few boxes overhang the picture. Many do if the lens is that of a smaller one."""
    outside = np.count_nonzero(~lens.holds(pixels))
    if table.is_file and 4 * outside > len(pixels):
        fault = (
            f"{table.source}: {outside:,} of the {len(pixels):,} pixels of {name} are outside its"
            f" lens's picture of {lens.size[0]:g} by {lens.size[1]:g}: is that the size it took?"
        )
        if 2 * outside > len(pixels):
            raise InputError(fault)
        table.warn(name, fault)


def _lens_file(folder: str, sensor: str) -> Path | None:
    place = Path(folder).expanduser()
    try:
        if not place.is_dir():
            raise InputError(f"cameras: {folder} is not a folder, to hold each SENSOR.yaml")
        paths = (place / f"{sensor.lstrip('/')}.{ending}" for ending in ("yaml", "yml"))
        return next(filter(Path.exists, paths), None)
    except OSError as error:
        raise InputError(f"cameras: {folder}: {error.strerror}") from None


def _numbers(key: str, node: Any) -> list[float]:
    """A number, a list of them, or a matrix with its `data`."""
    if isinstance(node, yaml.MappingNode):
        node = next((value for name, value in node.value if name.value == "data"), node)
    cells = node.value if isinstance(node, yaml.SequenceNode) else [node]
    try:
        return [float(cell.value.replace("−", "-")) for cell in cells]
    except (ValueError, AttributeError):
        raise ConfigError(node.start_mark.line + 1, f"{key} must hold numbers") from None

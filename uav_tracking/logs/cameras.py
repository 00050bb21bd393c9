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
from uav_tracking.logs.rows import VIEW
from uav_tracking.logs.table import Table
from uav_tracking.models.kinds import wrap
from uav_tracking.models.lens import Lens, make_lens, rotations, sight_angles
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


def with_sights(
    table: Table, folder: str, known: Mapping[str, Lens]
) -> tuple[Table, dict[str, Lens]]:
    """The table with angles and a view in its cameras' rows, and the lenses `known` from now on.

    A camera is a sensor that gives a pixel, or that has a lens and gives only empty frames.
    """
    posed = table.has(*QUATERNION) & ~table.has("range", "bearing", "x", "latitude")
    bad = np.isnan(rotations(table.stacked(*QUATERNION))[:, 0, 0]) & (posed | table.has("u"))
    titles = ", ".join(table.found[name].title for name in QUATERNION)
    table = table.skip(bad, f"{titles} are not a quaternion of length 1")
    lenses = dict(known)
    for index, name in enumerate(table.names["sensor"]):
        if name not in lenses and (path := _lens_file(folder, name)):
            lenses[name] = read_lens(path)
        if name not in lenses and table.has("u")[table.values["sensor"] == index].any():
            raise InputError(f"{table.source}: pixels have no lens: {folder} has no {name}.yaml")
    pixels, turn = table.stacked("u", "v"), rotations(table.stacked(*QUATERNION))
    given = pixels[table.has("u")]
    if table.is_file and len(given) > 4 and np.abs(given).max() <= 1:
        raise InputError(f"{table.source}: u and v are all within 1: give them in pixels")
    posed = table.has(*QUATERNION) & ~table.has("range", "bearing", "x", "latitude")
    outside, sight = np.zeros(len(pixels), bool), np.full((len(pixels), 7), np.nan)
    for index, name in enumerate(table.names["sensor"]):
        if lens := lenses.get(name):
            own = posed & (table.values["sensor"] == index)
            outside[own] = ~lens.holds(pixels[own])
            angles = sight_angles(lens.rays(pixels[own]), turn[own])
            sight[own] = np.column_stack((*angles, lens.view(turn[own])))
    outside &= table.has("u")
    if (lost := table.has("u") & ~outside & np.isnan(sight[:, 0])).any():
        table.warn(
            "fold",
            f"{table.source}, row {table.rows[lost.argmax()]}: the pixel is too far out for its"
            f" lens's calibration to undistort; left out {lost.sum():,} such",
        )
    sight[:, 0] = wrap(sight[:, 0] - sight[:, 2])
    values, framed = dict(table.values), ~np.isnan(sight[:, 2])
    for name, column in zip(("bearing", "elevation", "sensor_yaw", *VIEW), sight.T, strict=True):
        values[name] = np.where(framed, column, values.get(name, np.nan))
    cause = "the pixel is outside the picture that its lens was calibrated for"
    return replace(table, values=values).skip(outside, cause), lenses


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

"""Read ROS 2 parameter files."""

from pathlib import Path
from typing import Any

import yaml

from uav_tracking.errors import InputError
from uav_tracking.files.shipped import shipped
from uav_tracking.files.text import read_text
from uav_tracking.schema import parse_values

MAX_BYTES = 1_000_000


def find_config(name: str) -> Path:
    """The file that `name` points to, or else the shipped config of that name."""
    path = Path(name).expanduser()
    if path.is_file():
        return path
    known = {file.stem: file for file in sorted(shipped("config").glob("*.yaml"))}
    if found := known.get(name.lower().removesuffix(".yaml")):
        return found
    raise InputError(f"{name}: no such config file; the shipped ones are {', '.join(known)}")


def read_config(name: str, schema: Any) -> dict[str, Any]:
    """The checked, typed values that a config file sets for `schema`."""
    path = find_config(name)
    try:
        document = yaml.safe_load(read_text(path, MAX_BYTES))
        return parse_values(schema, document["/**"]["ros__parameters"])
    except (yaml.YAMLError, KeyError, TypeError):
        raise InputError(f"{path}: not a ROS 2 parameter file") from None

"""Read ROS 2 parameter files."""

import difflib
import functools
import logging
import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from uav_tracking.config.schema import Parameter, choose, parameters, updated
from uav_tracking.config.sections import EVERY_NODE, Assignment, addressee, values_for
from uav_tracking.config.shipped import shipped
from uav_tracking.config.yaml_entries import LAYOUT, ConfigError, YamlEntry, parse_entries
from uav_tracking.errors import InputError
from uav_tracking.text import read_text

MAX_BYTES = 100_000
PATH_PARAMETERS = ("detections", "truth", "cameras")
# Free text that only a whole config can check. Doing that here gives the error a line.
CHECKED_BY_SCHEMA = ("policy", "extra_policies")
OF_ROS = re.compile(r"use_sim_time|start_type_description_service|qos_overrides.*", re.I)
"""What ROS 2 gives every node, so that `ros2 param dump` writes it."""
MIN_LIKENESS = 0.9
"""An unknown name that is this like one of ours is taken for a slip: `polcy` is, but `speed` is not
`seed`."""

_warn = functools.cache(logging.getLogger(__name__).warning)  # A file is read once for each node.


def find_config(name: str) -> Path:
    """The file that `name` points to, or else the shipped config of that name."""
    # Unlike Path's methods, those of os.path never raise for an impossible name.
    path = Path(os.path.expanduser(name))
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    known = {file.stem: file for file in sorted(shipped("config").glob("*.yaml"))}
    if found := known.get(name.strip().lower().removesuffix(".yaml")):
        return found
    cause = "a folder, not a config file" if os.path.isdir(path) else "no such config file"
    raise InputError(f"{name}: {cause}; the shipped ones are {', '.join(known)}")


def read_config(
    name: str, schema: Any, namespace: str = "", node: str = "", extra: Collection[str] = ()
) -> dict[str, Any]:
    """The checked, typed values that a config sets for `schema`, and the `extra` ones as text.

    They are those for `node` in `namespace`; with no node, those for the run as a whole.
    """
    return _read(find_config(name), schema, namespace, node, extra, is_ours=True)


def read_shared_file(
    path: str, schema: Any, namespace: str, node: str, extra: Collection[str], alias: str
) -> dict[str, Any]:
    """As `read_config`, from a parameter file that other people's nodes may read too."""
    return _read(Path(path), schema, namespace, node, extra, is_ours=False, alias=alias)


def own_name(name: str, known: Collection[str]) -> str:
    """Our parameter of that name; empty for one that is meant for other people's nodes."""
    try:
        return choose("parameter", name, known)
    except InputError as error:
        if difflib.get_close_matches(name.lower(), known, cutoff=MIN_LIKENESS):
            raise
        if not OF_ROS.fullmatch(name):
            hint = re.search("did you mean.*", str(error))
            _warn(f"the parameter {name!r} is ignored" + (f": {hint[0]}" if hint else ""))
        return ""


def _read(
    path: Path,
    schema: Any,
    namespace: str,
    node: str,
    extra: Collection[str],
    is_ours: bool,
    alias: str = "",
) -> dict[str, Any]:
    try:
        entries = parse_entries(read_text(path, MAX_BYTES))
        if entries is None:
            raise InputError(f"{path}: the file is empty: {LAYOUT}")
        addressees = {e.section: addressee(e.section, namespace, alias) for e in entries}
        if is_ours:
            addressees = _of_config(path, addressees, namespace)
        assignments = list(_assignments(entries, addressees, schema, extra, is_ours))
    except ConfigError as error:
        cause = " ".join(str(error).splitlines())
        raise InputError(f"{path}, line {error.line}: {cause}") from None
    try:
        values = values_for(node, assignments)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if not node and (differing := [a for a in assignments if a.node and a.value != values[a.name]]):
        _warn(f"{path}: only a live swarm gives {differing[0].node} its own {differing[0].name}")
    for key in PATH_PARAMETERS:
        if values.get(key):
            values[key] = _beside(path, values[key])
    return values


def _of_config(path: Path, addressees: dict[str, str | None], space: str) -> dict[str, str | None]:
    """A config that was written for one namespace serves a run that names none."""
    unused = [section for section, node in addressees.items() if node is None]
    spaces = {section.rpartition("/")[0] for section in addressees}
    if len(unused) == len(addressees) and len(spaces) == 1 and not space.strip("/"):
        if len(unused) == 1:
            return {unused[0]: addressee(unused[0], *spaces) or EVERY_NODE}
        addressees = {section: addressee(section, *spaces) for section in addressees}
        unused = [section for section, node in addressees.items() if node is None]
    if unused:
        _warn(f"{path}: no node of the swarm in {space or '/'} matches {', '.join(unused)}")
    return addressees


def _assignments(
    entries: list[YamlEntry],
    addressees: dict[str, str | None],
    schema: Any,
    extra: Collection[str],
    is_ours: bool,
) -> Iterator[Assignment]:
    known = parameters(schema)
    names, lines = (*known, *extra), dict[tuple[str, str], int]()
    for entry in entries:
        node = addressees[entry.section]
        if node is None or (OF_ROS.fullmatch(entry.name) and entry.name.lower() not in extra):
            continue
        try:
            strict = is_ours or node != EVERY_NODE
            name = choose("parameter", entry.name, names) if strict else own_name(entry.name, names)
            if name and (entry.section, name) in lines:
                raise InputError(f"{name} is already set on line {lines[entry.section, name]}")
            lines[entry.section, name] = entry.line
            value = _typed_value(name, known[name], entry) if name in known else entry.value
            if name in CHECKED_BY_SCHEMA:
                # Whether `fused` has a link_rate is known only with every layer in.
                rate = {"link_rate": 1200} if "link_rate" in known else {}
                value = getattr(updated(schema(), {name: value, **rate}), name)
        except InputError as error:
            raise ConfigError(entry.line, str(error)) from None
        if name:
            yield Assignment(node, name, value)


def _typed_value(name: str, parameter: Parameter, entry: YamlEntry) -> Any:
    if isinstance(entry.value, dict):
        raise InputError(f"{name!r} must be a value or a list: check the indents")
    if entry.value is None:
        if parameter.default not in ("", ()):
            raise InputError(f"{name} has no value")
        return parameter.default
    if parameter.kind is float and parameter.default != () and _has_decimal_comma(entry):
        as_list = ", or a list as [0.1, 0.2]" if parameter.is_list else ""
        raise InputError(
            f"{name}: {entry.source} seems to have a decimal comma: write a point{as_list}"
        )
    if isinstance(entry.value, list) and not parameter.is_list:
        raise InputError(f"{name} takes one value, not a list")
    return parameter.parse(name, entry.value)


def _has_decimal_comma(entry: YamlEntry) -> bool:
    source = re.sub("#.*", "", entry.source)
    if not re.search(r"(?<![\d.])(?<![eE][+-])(?<![eE])\d+,\d+(?![\d.])", source):
        return False
    if not source.startswith("["):
        return True
    # [1,5] is plain YAML for two numbers; [0,5] and [1,5, 2,5] are hardly meant that way.
    return "." not in source and bool(re.search(r"(?<!\d)0,\d|,0\d|,\s|;", source))


def _beside(config: Path, written: str) -> str:
    """The path as seen from the config's folder if something is there, else as written."""
    for spelling in (written, written.replace("\\", "/")):
        candidate = config.absolute().parent / os.path.expanduser(spelling)
        if os.path.exists(candidate):
            return str(candidate)
    return written

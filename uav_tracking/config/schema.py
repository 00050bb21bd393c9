"""Typed parameters: one declaration gives the default, the range, the parser and the help.

A schema is a frozen dataclass whose fields are made by `parameter`. A value reads the same
whether it arrives as text, as YAML, in a ROS parameter call or in the constructor.
"""

import dataclasses
import difflib
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

from uav_tracking.errors import InputError

Schema = TypeVar("Schema")
MAX_LISTED = 16
"""The most choices that an error spells out."""


@dataclasses.dataclass(frozen=True)
class Parameter:
    """One parameter. Its type is that of its default; a tuple default makes it a list.

    A list that is empty by default holds text, or numbers if it has a range.
    """

    default: Any
    help: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    by_sensor: bool = False
    """Whether each item is a number, for every sensor, or SENSOR=number."""

    @property
    def is_list(self) -> bool:
        return isinstance(self.default, tuple)

    @property
    def kind(self) -> type:
        """The type of the value, or of a list's items."""
        if self.is_list:
            bounded = math.isfinite(self.low) and not self.by_sensor
            return type(self.default[0]) if self.default else float if bounded else str
        return type(self.default)

    @property
    def allowed(self) -> str:
        """The accepted values in words; empty where anything goes."""
        if self.choices:
            return ", ".join(self.choices)
        if self.kind in (int, float) or self.by_sensor:
            style = "d" if self.kind is int and math.isfinite(self.high - self.low) else "g"
            return f"{self.low:{style}} to {self.high:{style}}"
        return ""

    def parse(self, name: str, value: Any) -> Any:
        if not self.is_list:
            return self._parse_item(name, value)
        if isinstance(value, str):
            items = [item.strip(" '\"") for item in value.strip().strip("[]").split(",")]
            value = [item for item in items if item]
        elif not isinstance(value, Iterable):
            value = [value]
        parsed = tuple(self._parse_item(name, item) for item in value)
        if self.default and not parsed:
            raise InputError(f"{name} needs at least one value")
        return parsed

    def _parse_item(self, name: str, value: Any) -> Any:
        if self.by_sensor:
            sensor, equals, number = str(value).rpartition("=")
            return f"{sensor.strip()}{equals}{self._parse_number(name, number)}"
        if self.kind is bool:
            return parse_flag(name, value)
        if self.kind is not str:
            return self._parse_number(name, value)
        if not isinstance(value, str | os.PathLike | None):
            raise InputError(f"{name} must be text, not {value!r}")
        text = os.fspath(value or "").strip()
        return choose(name, text, self.choices) if self.choices else text

    def _parse_number(self, name: str, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{name} must be a number, not {value!r}")
        if self.kind is int and not number.is_integer():
            raise InputError(f"{name} must be a whole number, not {value}")
        if not self.low <= number <= self.high:
            raise InputError(f"{name} must be from {self.allowed}, not {value}")
        return self.kind(number)


def parameter(
    default: Any,
    help: str,
    low: float = -math.inf,
    high: float = math.inf,
    choices: Iterable[str] = (),
    by_sensor: bool = False,
) -> Any:
    """Declare a field of a schema."""
    declared = Parameter(default, help, low, high, tuple(choices), by_sensor)
    return dataclasses.field(default=default, metadata={"parameter": declared})


def parameters(schema: Any) -> dict[str, Parameter]:
    """The parameters of a schema or of one of its instances, in the order declared."""
    return {field.name: field.metadata["parameter"] for field in dataclasses.fields(schema)}


def parse_values(schema: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """Check each name and value by itself, and convert the value to its declared type."""
    known = parameters(schema)
    names = {given: choose("parameter", str(given), known) for given in values}
    return {name: known[name].parse(name, values[given]) for given, name in names.items()}


def validate(settings: Any) -> None:
    """Check and convert a new instance's values in place. Every `__post_init__` begins with it."""
    for name, declared in parameters(settings).items():
        if (value := getattr(settings, name)) is not declared.default:
            object.__setattr__(settings, name, declared.parse(name, value))


def updated(settings: Schema, values: Mapping[str, Any]) -> Schema:
    """A copy of `settings` with `values` applied: all of them, or none and an InputError."""
    return dataclasses.replace(settings, **parse_values(settings, values))  # type: ignore[type-var]


def as_plain(settings: Any) -> dict[str, Any]:
    """Values as JSON and YAML hold them. A list of one number is that number."""
    plain = dataclasses.asdict(settings)
    for name, value in plain.items():
        if isinstance(value, tuple):
            single = len(value) == 1 and isinstance(value[0], float)
            plain[name] = value[0] if single else list(value)
    return plain


def as_text(value: Any) -> str:
    """A value as it is typed after `name:=`."""
    if isinstance(value, tuple | list):
        return ",".join(map(as_text, value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def parse_flag(name: str, value: Any) -> bool:
    text = str(value).strip().lower()
    if text not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{name} must be true or false, not {value!r}")
    return text in ("true", "yes", "on", "1")


def choose(what: str, text: str, choices: Iterable[str]) -> str:
    """The choice that `text` names in any letter case; else an error that gives the nearest."""
    by_case = {choice.lower(): choice for choice in choices}
    wanted = text.strip().lower()
    if wanted in by_case:
        return by_case[wanted]
    if near := difflib.get_close_matches(wanted, by_case, n=1):
        hint = f"did you mean {by_case[near[0]]}?"
    elif len(by_case) > MAX_LISTED:
        near = difflib.get_close_matches(wanted, by_case, n=3, cutoff=0)
        hint = f"the nearest are {', '.join(by_case[each] for each in near)}"
    else:
        hint = f"use {', '.join(by_case.values())}"
    raise InputError(f"unknown {what} {text!r}: {hint}")

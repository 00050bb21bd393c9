"""Name a policy or flight: `name`, `name:criterion`, or a user's `package.module:function`."""

import importlib
import os
import sys
from collections.abc import Callable, Collection
from typing import Any

from uav_tracking.config.schema import choose
from uav_tracking.errors import InputError

CRITERIA = ("A", "D", "E", "T")
POLICY_NAMES = ("quadratic", "linearized", "random", "curvature", "innovation", "all", "fused")
FLIGHTS = ("lanes", "hover", "search")


def split_policy(text: str) -> tuple[str, str | None]:
    """The policy's name, and its criterion if one is given."""
    name, colon, last = text.strip().rpartition(":")
    if colon and (len(last) <= 1 or ":" in name):
        return name, choose("criterion", last, CRITERIA)
    return text.strip(), None


def is_function_name(name: str) -> bool:
    module, _, function = name.partition(":")
    return all(part.isidentifier() for part in (*module.split("."), function))


def load_function(name: str, what: str = "policy") -> Callable[..., Any]:
    """Import `package.module:function`, from the usual places or else the working directory."""
    if not is_function_name(name):
        raise InputError(f"{name!r} is not of the form package.module:function")
    module, _, attribute = name.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        function = getattr(importlib.import_module(module), attribute)
    except Exception as error:
        raise InputError(f"cannot load {what} {name}: {type(error).__name__}: {error}") from None
    if not callable(function):
        raise InputError(f"{what} {name} is not a function")
    return function


def flight_name(text: str) -> str:
    """A flight in its usual case, or a well-formed function name. Imports nothing."""
    if ":" in text and not is_function_name(text):
        raise InputError(f"flight {text!r} is not of the form package.module:function")
    return text if ":" in text else choose("flight", text, FLIGHTS)


def check_switch(flight: str, started_with: Collection[str]) -> None:
    """A parameter call must never decide what code is imported."""
    if flight not in (*FLIGHTS, *started_with):
        raise InputError(
            f"it was not started with flight {flight}: name that in extra_policies at the start, "
            f"or use {', '.join(FLIGHTS)}"
        )


def policy_name(text: str) -> str:
    """A tracking policy in its usual case, or a well-formed function name. Imports nothing."""
    if ":" not in text:
        return choose("policy", text, POLICY_NAMES)
    name, criterion = split_policy(text)
    if criterion:
        raise InputError(f"policy {text!r}: use policy:={name} criterion:={criterion}")
    if not is_function_name(text):
        raise InputError(f"policy {text!r} is not of the form package.module:function")
    return text

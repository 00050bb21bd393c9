"""The grid of a study: each combination of the swept values, under each policy."""

import functools
import itertools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from uav_tracking.config.parameters import LIVE, Config
from uav_tracking.config.plugins import flight_name, policy_name
from uav_tracking.config.schema import as_text, choose, parameters, updated
from uav_tracking.errors import InputError
from uav_tracking.studies.variants import Policies, usual_policies, variants

MAX_VALUES, MAX_POINTS = 100, 1000
Point = dict[str, Any]
"""A value of each swept parameter."""


class Sweep(NamedTuple):
    name: str
    values: tuple[Any, ...]  # A list of several items is held as the text that gives it.

    @classmethod
    def of(cls, given: str, words: Sequence[Any]) -> "Sweep":
        name = choose("parameter", given, parameters(Config))
        if not 0 < len(words) <= MAX_VALUES:
            raise InputError(f"--sweep takes from 1 to {MAX_VALUES} values")
        declared = parameters(Config)[name]
        values = [declared.parse(name, word) for word in words]
        if name in ("policy", "flight"):
            values = list(map(policy_name if name == "policy" else flight_name, values))
        if declared.is_list:
            single = all(len(value) == 1 for value in values)
            values = [value[0] if single else as_text(value) for value in values]
        return cls(name, tuple(dict.fromkeys(values)))

    @classmethod
    def parse(cls, text: str) -> "Sweep":
        """From NAME=V1,V2,…, where a value that is itself a list stands in brackets."""
        name, _, listed = text.partition("=")
        listed = re.sub(r"^\s*\[([^][]*)\]\s*$", r"\1", listed)
        if not (words := re.findall(r"\[[^][]*\]|[^][,\s]+", listed)):
            raise InputError(f"--sweep takes NAME=V1,V2,…, not {text!r}")
        return cls.of(name.removesuffix(":"), words)

    @property
    def is_numeric(self) -> bool:
        return not isinstance(self.values[0], str | bool)


def points_of(sweeps: Sequence[Sweep]) -> list[Point]:
    """Every combination. Without a sweep there is one, which is empty."""
    names = [sweep.name for sweep in sweeps]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"--sweep names {twice[0]} twice: give all its values in one list")
    if (count := math.prod(len(sweep.values) for sweep in sweeps)) > MAX_POINTS:
        raise InputError(f"the sweeps have {count:,} combinations, and the limit is {MAX_POINTS:,}")
    combinations = itertools.product(*(sweep.values for sweep in sweeps))
    return [dict(zip(names, values, strict=True)) for values in combinations]


def grid_of(
    sweeps: Sequence[Sweep],
    config_at: Callable[[Point], Config],
    policies: str | Iterable[str] | None,
    given: Iterable[str],
    find: Policies,
) -> list[list[Config]]:
    """Each point's configs, one for each policy. `given` names what the user has set.

    Each point is prepared as a run of its own, since defaults and fits depend on its values.
    They do not depend on LIVE ones, so points that differ only in those share a slow fit.
    """
    grid, points = [], points_of(sweeps)
    firsts = {name: value for name, value in points[0].items() if name in LIVE}
    prepared = functools.cache(lambda items: config_at(dict(items)))
    for point in points:
        if "policy" in point and policies is not None:
            raise InputError("give the policies as a list or as a sweep, not as both")
        config = prepared(tuple((point | firsts).items()))
        config = updated(config, {name: point[name] for name in firsts})
        usual = usual_policies(config, [*given, *point], bool(firsts.get("link_rate")))
        grid.append(variants(config, usual if policies is None else policies, find))
        if "criterion" in point and {each.criterion for each in grid[-1]} != {config.criterion}:
            raise InputError("criterion is swept, so name the policies without one")
    return grid

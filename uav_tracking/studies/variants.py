"""What a study is asked to run: a config, under each of several policies."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from uav_tracking.config.files import read_config
from uav_tracking.config.parameters import Config
from uav_tracking.config.plugins import POLICY_NAMES, load_function, split_policy
from uav_tracking.config.schema import parse_values, updated
from uav_tracking.errors import InputError
from uav_tracking.tracking.policies.registry import Policy, UserPolicy, guarded, load_policy

PAPER_POLICIES = "random,linearized:A,linearized:D,quadratic:A,quadratic:D"


class Policies:
    """Finds policies by name, among them the plain functions that it has been given."""

    def __init__(self) -> None:
        self._functions: dict[str, UserPolicy] = {}

    def __call__(self, name: str) -> Policy:
        return (
            guarded(name, self._functions[name]) if name in self._functions else load_policy(name)
        )

    def function(self, name: str) -> Callable[..., Any]:
        """A user's own flight."""
        return self._functions.get(name) or load_function(name, "flight")

    def named(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """`values`, with a name in place of a function given as the policy or the flight."""
        return {
            key: self.name(value) if key in ("policy", "flight") else value
            for key, value in values.items()
        }

    def name(self, policy: Any) -> Any:
        """A function's `module:function`, numbered if that is taken. Anything else is unchanged."""
        if not callable(policy):
            return policy
        own = getattr(policy, "__name__", type(policy).__name__).strip("<>")
        module = getattr(policy, "__module__", None) or "user"
        name = usual = re.sub(r"[^\w.:]|\b(?=\d)", "_", f"{module}:{own:_<2}")
        numbers = itertools.count(2)
        while self._functions.setdefault(name, policy) != policy:
            name = f"{usual}_{next(numbers)}"
        return name


def policy_list(policies: str | Iterable[str]) -> list[str]:
    names = (
        policies.replace(",", " ").strip("[] ").split() if isinstance(policies, str) else policies
    )
    if not (names := [str(name) for name in names]):
        raise InputError("--policies needs at least one policy")
    return names


def variants(config: Config, policies: str | Iterable[str], find: Policies) -> list[Config]:
    """`config` under each policy of a list."""
    configs = []
    for policy, criterion in map(split_policy, policy_list(policies)):
        configs.append(
            updated(config, {"policy": policy, "criterion": criterion or config.criterion})
        )
        find(configs[-1].policy)
    return list(dict.fromkeys(configs))


def usual_policies(config: Config, given: Iterable[str], sweeps_rate: bool = False) -> str:
    """What `compare` runs with no list: the paper's, unless the user has chosen one.

    A sweep of link_rate has every policy.
    """
    named = {name.lower() for name in given} & {"policy", "criterion"}
    usual = (config.policy, config.criterion) == (Config.policy, Config.criterion)
    every = ",".join(POLICY_NAMES) if sweeps_rate and config.link_rate else PAPER_POLICIES
    return every if usual and not named else config.policy


def layers(config: Any, values: Mapping[str, Any]) -> list[dict[str, Any]]:
    """What the user's config file sets, if they named one, and then their own values."""
    return [read_config(str(config), Config) if config else {}, parse_values(Config, values)]

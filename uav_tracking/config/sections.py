"""Which sections of a ROS 2 parameter file apply, and which values they give to each node."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from uav_tracking.config.parameters import LIVE
from uav_tracking.config.schema import as_text
from uav_tracking.errors import InputError

LOCAL = (
    *LIVE,
    *("extra_policies", "steps", "warmup_steps", "real_time_factor", "deadline"),
    *("startup_timeout", "detections", "truth", "cameras", "use_sim_time", "link"),
)
"""Parameters in which nodes may differ. They must agree on the rest."""
EVERY_NODE = ""

_NODES = re.compile(r"world|sensors|control_unit|visualizer|recorder|(uav|leader)_\d+")


class Assignment(NamedTuple):
    node: str
    name: str
    value: Any


def addressee(section: str, namespace: str, alias: str = "") -> str | None:
    """The node in `namespace` that a section is for: EVERY_NODE, a name, or None for no node.

    As in ROS, `*` stands for one part of a name, and `**` for any number of parts. `alias` is
    a name that stands for the whole swarm.
    """
    parts = section.strip("/").split("/")
    node = EVERY_NODE if parts[-1] in ("*", "**") else parts[-1]
    wildcards = {"*": "/[^/]+", "**": "(/[^/]+)*"}
    pattern = "".join(wildcards.get(part, re.escape(f"/{part}")) for part in parts)
    matches = re.fullmatch(pattern, f"{namespace.rstrip('/')}/{node or 'any'}")
    if matches and node in (EVERY_NODE, alias):
        return EVERY_NODE
    return node if matches and _NODES.fullmatch(node) else None


def values_for(node: str, assignments: Sequence[Assignment]) -> dict[str, Any]:
    """A node's own values, over those for every node, over what other nodes were given.

    So a setting that must be shared can be stated in any node's section. A live one reaches no
    other leader from there, unless that node alone has a section and it is a whole config, as
    `ros2 param dump` writes.
    """
    owners = {each.node for each in assignments}
    is_dump = len(owners) == 1 and any(each.name not in LOCAL for each in assignments)
    for_all = {each.name: each for each in assignments if each.node == EVERY_NODE}
    shared = dict(for_all)
    for each in sorted(assignments, key=lambda each: (each.node != "world", each.node)):
        if each.node != EVERY_NODE:
            first = shared.setdefault(each.name, each)
            if each.name not in LOCAL and first.value != each.value:
                raise InputError(
                    f"{each.name} is {as_text(each.value)} for {each.node} and "
                    f"{as_text(first.value)} for {first.node or 'the others'}, but nodes must agree"
                )
    if node.startswith("leader_") and not is_dump:
        shared = {name: each for name, each in shared.items() if name not in LIVE} | for_all
    own = (each for each in assignments if each.node == (node or "world"))
    return {each.name: each.value for each in (*shared.values(), *own)}

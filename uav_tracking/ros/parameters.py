"""From the values that a user gives to the settings of a live run. This imports no ROS."""

import functools
import os
import re
import time
from collections.abc import Mapping
from typing import Any

from uav_tracking.config.parameters import Config, make_config
from uav_tracking.config.schema import choose, parse_values
from uav_tracking.errors import InputError
from uav_tracking.messages import topics
from uav_tracking.progress import Progress
from uav_tracking.simulation.source import RunInfo, Source, outside_run

LIVE_LIMITS = {"num_uavs": 250, "num_targets": 5000, "num_leaders": 16}

OPTIONS = {
    "config": ("", "A ROS 2 parameter file, or the name of a shipped one."),
    "record": ("false", "A new folder to write a bag to; true names one by the time."),
    "roles": (
        "all",
        "The part of the graph to start here: any of world, uavs, leaders, control_unit, "
        "visualizer, recorder, uav_<i> and leader_<l>, comma-separated.",
    ),
    "use_sim_time": ("false", "Follow /clock, or publish it where nothing else does."),
}
"""What a node takes besides the parameters of a run: the default and the meaning."""


_sources: dict[Config, Source] = {}
"""The nodes of one process share them, as a log may be large."""


def source_of(config: Config) -> Source:
    # Leaders and the control unit seldom read a log, so its code loads on first use.
    from uav_tracking.logs.source import open_source

    if config not in _sources:
        _sources[config] = open_source(config)
    return _sources[config]


def describe_run(
    *layers: Mapping[str, Any], progress: Progress | None = None
) -> tuple[RunInfo, dict[str, Any], list[str]]:
    """The run that the user's values ask for, the settings fitted to it, and doubts of those."""
    return _prepared(tuple(tuple(parse_values(Config, each).items()) for each in layers), progress)


@functools.cache
def _prepared(
    layers: tuple[Any, ...], progress: Progress | None
) -> tuple[RunInfo, dict[str, Any], list[str]]:
    from uav_tracking.logs.prepare import prepare

    if (config := make_config(*map(dict, layers))).sensors:
        require_live_size(config)
        return outside_run(config), {}, []
    doubts: list[str] = []
    source, fitted = prepare(*map(dict, layers), progress=progress, doubt=doubts.append)
    require_live_size(source.run_info.config)
    _sources[source.run_info.config] = source
    return source.run_info, fitted, doubts


def require_live_size(config: Config) -> None:
    if config.coordination == "radio" and config.num_leaders > (most := LIVE_LIMITS["num_leaders"]):
        raise InputError(f"a live swarm takes up to {most} UAVs under coordination radio")
    for name, limit in LIVE_LIMITS.items():
        if getattr(config, name) > limit:
            raise InputError(f"{name} is {getattr(config, name)}; a live swarm takes up to {limit}")


def bag_folder(record: str) -> str:
    """The folder that `record` names; empty for no bag."""
    if record.strip().lower() in ("", "false", "no", "off", "none"):
        return ""
    if record.strip().lower() in ("true", "yes", "on"):
        return time.strftime("rosbag2_%Y_%m_%d-%H_%M_%S")
    return os.path.expanduser(record)


def nodes_of(roles: str, config: Config, recording: bool) -> tuple[str, ...]:
    """The nodes that `roles` names."""
    every = (*topics.core(config), topics.VISUALIZER)
    uavs = tuple(node for node in every if node.startswith("uav_"))
    groups = {"all": every, "uavs": uavs, "leaders": topics.leaders(config)}
    groups |= {node: (node,) for node in (every[0], *every[-2:], topics.RECORDER)}
    chosen = {topics.RECORDER} if recording else set()
    for role in roles.lower().strip("[] ").replace(",", " ").split():
        if role in every:
            chosen.add(role)
        elif re.fullmatch(r"(uav|leader)_\d+", role):
            raise InputError(f"this swarm has no {role}: see num_uavs and num_leaders")
        else:
            plural = f"{role}s" if role in ("uav", "leader") else role
            chosen.update(groups[choose("role", plural, groups)])
    return tuple(node for node in (*every, topics.RECORDER) if node in chosen)

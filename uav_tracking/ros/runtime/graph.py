"""The live graph, described once: which processes run, and with which parameters.

This imports no ROS, so that bad input is refused before anything starts.
"""

import dataclasses
import json
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from uav_tracking.config.files import own_name, read_config, read_shared_file
from uav_tracking.config.parameters import Config, given_values, make_config
from uav_tracking.config.schema import as_plain, as_text, choose, parameters, parse_flag
from uav_tracking.config.sections import LOCAL, Assignment, addressee, values_for
from uav_tracking.errors import InputError
from uav_tracking.messages import topics
from uav_tracking.progress import Progress
from uav_tracking.results import make_folder, require_unused
from uav_tracking.ros.parameters import OPTIONS, bag_folder, describe_run, nodes_of
from uav_tracking.ros.runtime.environment import environment
from uav_tracking.ros.runtime.ros_arguments import (
    Inherited,
    RosArguments,
    in_namespace,
    namespace,
    read_ros_arguments,
)
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.policies.registry import load_policy

FAILED_AT_START = (2, 3)
"""The exit statuses with which a process stops the whole graph: bad input, and other causes."""
START_OPTIONS = OPTIONS | {"namespace": ("", "The ROS namespace of every node and topic.")}
ONBOARD = "onboard"
"""The name of the process, and of the node, that is a whole drone."""
ONBOARD_OPTIONS = {name: START_OPTIONS[name] for name in ("config", "namespace", "use_sim_time")}


@dataclasses.dataclass(frozen=True)
class Deployment:
    """What is started on this machine."""

    run_info: RunInfo
    given: Mapping[str, Any]  # By the user.
    fitted: Mapping[str, Any]
    doubts: list[str]  # Why those may be wrong.
    nodes: tuple[str, ...]
    record: str
    namespace: str
    use_sim_time: bool
    own_values: Mapping[str, Mapping[str, Any]]  # By process, where it differs from the world.
    other_arguments: tuple[str, ...]

    @property
    def config(self) -> Config:
        return self.run_info.config

    def parameters(self, process: str) -> dict[str, Any]:
        """All of them, so that no process has to read a config or work anything out again."""
        values = as_plain(self.config) | dict(self.own_values.get(process, {}))
        values |= {"roles": self.nodes, "record": self.record, "use_sim_time": self.use_sim_time}
        if process.startswith("leader_") and self.config.truth:
            values["truth"] = "withheld"  # It must know that the targets are real, and no more.
        return {name: value if value not in ([], ()) else "" for name, value in values.items()}

    def command(self, process: str) -> list[str]:
        """The command line of one process, less its ROS arguments."""
        return [sys.executable, "-m", "uav_tracking.ros.runtime.host", process]

    def ros_arguments(self, process: str) -> list[str]:
        words = [*in_namespace(self.namespace), *self.other_arguments]
        for name, value in self.parameters(process).items():
            words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        return words

    def variables(self) -> dict[str, str]:
        """What to add to the environment of each process."""
        config = self.config
        is_light = config.simulated and config.num_uavs <= 20 and config.expected_gathered <= 500
        return environment() | {
            "UAV_TRACKING_PARENT": str(os.getpid()),
            # Such scans fit in Fast DDS's usual shared memory, which spares the UAVs 8 MB.
            "UAV_TRACKING_FEW_SCANS": "1" if is_light else "",
        }

    @property
    def processes(self) -> tuple[str, ...]:
        return _processes(self.nodes)


def make_deployment(
    values: Mapping[str, Any],
    ros: RosArguments,
    progress: Progress | None = None,
    onboard: bool = False,
) -> Deployment:
    """Check START_OPTIONS and parameters, given together by name, and the files that they name.

    `values` win over the parameters in `ros`, and those over the config.
    """
    known = (*START_OPTIONS, *parameters(Config))
    named = {choose("parameter", name, known): value for name, value in values.items()}
    inner = str(named.pop("namespace", "")).strip()
    space = namespace(ros.namespace + namespace(inner))

    def layers(node: str) -> tuple[list[dict[str, Any]], dict[str, str]]:
        given = [*(_inherited(each, space, node, ros.name) for each in ros.parameters), dict(named)]
        options = _take_options(given)
        file = options.get("config")
        from_file = [read_config(file, Config, space, node, ("use_sim_time",))] if file else []
        defaults = {name: default for name, (default, _) in OPTIONS.items()}
        return [*from_file, *given], defaults | _take_options(from_file) | options

    shared, options = layers(topics.WORLD)
    if onboard:
        _check_onboard(*shared)
    if record := bag_folder(options["record"]):
        require_unused(Path(record))
    run_info, fitted, doubts = describe_run(*shared, progress=progress)
    nodes = nodes_of(options["roles"], run_info.config, bool(record))
    if topics.RECORDER in nodes and not record:
        raise InputError("the role recorder needs record:=DIR")
    if not nodes:
        raise InputError("roles needs at least one value")
    usual, own_values = as_plain(make_config(*shared)), {}
    for process in _processes(nodes):
        config = make_config(*layers(process)[0])
        own_values[process] = {
            name: value
            for name, value in as_plain(config).items()
            if name in LOCAL and value != usual[name]
        }
        if process.startswith("leader_"):
            for policy in (config.policy, *config.extra_policies):
                load_policy(policy)
    use_sim_time = parse_flag("use_sim_time", options["use_sim_time"])
    if record:
        make_folder(Path(record))
    given = given_values(shared)
    return Deployment(
        run_info, given, fitted, doubts, nodes, record, space, use_sim_time, own_values, ros.others
    )


def onboard_deployment(values: Mapping[str, Any], ros: RosArguments) -> Deployment:
    """As `make_deployment`, for the one process of a drone with a radio of its own."""
    known = (*ONBOARD_OPTIONS, *parameters(Config))
    named = {choose("parameter", name, known): value for name, value in values.items()}
    if ros.name:
        ros = ros._replace(others=(*ros.others, "-r", f"__node:={ros.name}"))
    own = {"coordination": "radio", "policy": "fused", "roles": topics.WORLD, "record": "false"}
    deployment = make_deployment(own | named, ros._replace(name=ros.name or ONBOARD), onboard=True)
    return dataclasses.replace(deployment, nodes=(ONBOARD,))


def _check_onboard(*layers: Mapping[str, Any]) -> None:
    """Name all that is missing at once."""
    given = given_values(layers)
    examples = {"uav_id": 3, "sensors": "cam", "link_rate": 2400}
    examples["link"] = "mavlink+udp://127.0.0.1:14550"
    missing = [name for name in examples if given.get(name) in (None, 0, (), Config.link)]
    if missing:
        words = " ".join(f"{name}:={examples[name]}" for name in missing)
        raise InputError(f"onboard needs {', '.join(missing)}, such as {words}")
    if (given["coordination"], given["policy"].lower()) != ("radio", "fused"):
        raise InputError("onboard takes only policy fused and coordination radio")


def own_ros_arguments(words: list[str]) -> RosArguments:
    """Of a command line that no other program reads, so a name that is not ours is a mistake."""
    ros = read_ros_arguments(words)
    for name, _ in (each for each in ros.parameters if isinstance(each, tuple)):
        choose("parameter", name.rpartition(":")[2], (*parameters(Config), *OPTIONS))
    return ros


def _processes(nodes: tuple[str, ...]) -> tuple[str, ...]:
    """The UAVs share one, as a process takes about 70 MB."""
    others = tuple(node for node in nodes if not node.startswith("uav_"))
    return others + ("uavs",) * (others != nodes)


def _take_options(layers: list[dict[str, Any]]) -> dict[str, str]:
    taken = [(name, layer.pop(name)) for layer in layers for name in OPTIONS if name in layer]
    return {name: as_text(value) for name, value in taken if value not in ("", None)}


def _inherited(source: Inherited, space: str, node: str, alias: str) -> dict[str, Any]:
    if isinstance(source, str):
        return read_shared_file(source, Config, space, node, tuple(OPTIONS), alias)
    section, _, name = source[0].rpartition(":")
    target = addressee(f"**/{section or '*'}", space, alias)
    if target is None:
        raise InputError(f"{source[0]} names no node of the swarm")
    own = own_name(name, (*parameters(Config), *OPTIONS))
    return values_for(node, [Assignment(target, own, source[1])] if own else [])

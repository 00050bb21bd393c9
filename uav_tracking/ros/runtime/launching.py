"""Turn a deployment into actions of the ROS 2 launch system. Only the launch files import this."""

import atexit
import functools
import os
import shutil
import signal
import sys
import tempfile
from collections.abc import Callable, Mapping
from typing import Any

from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    ExecuteProcess,
    GroupAction,
    LogInfo,
    OpaqueFunction,
)
from launch.events.process import ShutdownProcess
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.logging import get_logger
from launch_ros.actions import Node

from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_text, choose, parameters, parse_flag
from uav_tracking.drawing.page import rviz_layout
from uav_tracking.errors import InputError, RunError
from uav_tracking.messages import topics
from uav_tracking.phase_retrieval.config import PhaseRetrievalConfig
from uav_tracking.ros.runtime.environment import discovery, environment
from uav_tracking.ros.runtime.graph import (
    FAILED_AT_START,
    ONBOARD_OPTIONS,
    START_OPTIONS,
    Deployment,
    make_deployment,
    onboard_deployment,
)
from uav_tracking.ros.runtime.launch_scope import own_arguments
from uav_tracking.ros.runtime.ros_arguments import RosArguments, namespace

UNSET = "from config"
"""The default of a parameter's launch argument, which leaves it to the config file."""

_RVIZ = {"rviz": ("true", "Start RViz, where it is installed and there is a display.")}
_STUDY = {
    "config": ("phase_retrieval", START_OPTIONS["config"][1]),
    "out": ("", "A new folder for summary.json, the tables and the figures."),
    "quick": ("false", "Run a small size, to try it out."),
    "json": ("false", "Print one JSON object, not a table."),
}
_log = get_logger("uav_tracking_launch")


def swarm_description() -> LaunchDescription:
    return _description(START_OPTIONS | _RVIZ, Config, _swarm)


def onboard_description() -> LaunchDescription:
    return _description(
        ONBOARD_OPTIONS, Config, functools.partial(_swarm, deploy=onboard_deployment)
    )


def phase_retrieval_description() -> LaunchDescription:
    return _description(_STUDY, PhaseRetrievalConfig, _phase_retrieval)


def _description(
    options: Mapping[str, tuple[str, str]],
    schema: Any,
    build: Callable[[dict[str, str], LaunchContext, bool], list[Any]],
) -> LaunchDescription:
    declared = dict(options)
    for name, parameter in parameters(schema).items():
        allowed = f" Takes {parameter.allowed}." if parameter.allowed else ""
        usual = as_text(parameter.default) or "none"
        declared[name] = UNSET, f"{parameter.help}{allowed} Built-in default: {usual}."

    def start(context: LaunchContext) -> list[Any]:
        given, is_guest = own_arguments(context, description, declared)
        values = {}
        for name, value in given.items():
            try:
                is_topic = "/" in name and "sensors" in declared
                values[name if is_topic else choose("parameter", name, declared)] = value
            except InputError as error:  # Launch itself accepts any name.
                if not is_guest:
                    raise
                _log.warning(str(error))
        if not is_guest:
            # Launch hears Ctrl-C anyway, and hangs if the exception hits it as it starts a process.
            signal.signal(signal.SIGINT, lambda *_: None)
        return build({n: value for n, value in values.items() if value != UNSET}, context, is_guest)

    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=meaning)
        for name, (default, meaning) in declared.items()
    ]
    # The groups keep our defaults, and what `start` changes, from a file that includes ours.
    description = LaunchDescription(
        [GroupAction(arguments), GroupAction([OpaqueFunction(function=start)])]
    )
    return description


def _swarm(
    values: dict[str, str],
    context: LaunchContext,
    is_guest: bool,
    deploy: Callable[[Mapping[str, Any], RosArguments], Deployment] = make_deployment,
) -> list[Any]:
    wants_rviz = parse_flag("rviz", values.pop("rviz", True))
    # A parent's parameters are taken out here, and reach the nodes merged with ours.
    inherited = tuple(context.launch_configurations.pop("global_params", ()))
    outer = namespace(context.launch_configurations.get("ros_namespace", ""))
    remappings = [(name, values.pop(name)) for name in list(values) if "/" in name]
    notices = [discovery()]
    deployment = deploy(values, RosArguments(inherited, outer))
    if fitted := [f"{name}:={as_text(value)}" for name, value in deployment.fitted.items()]:
        notices.append(" ".join(("fitted:", *fitted)))
    notices += deployment.doubts
    running = set(deployment.processes)

    def ended(process: str, status: int) -> list[Any]:
        running.discard(process)
        if context.is_shutdown:
            return []
        if status in FAILED_AT_START or (status and (process == topics.WORLD or not running)):
            _fail(f"stopped because {process} failed", is_guest)
        elif running:
            return []
        return [EmitEvent(event=ShutdownProcess(process_matcher=lambda each: each in actions))]

    actions = [
        Node(
            executable=deployment.command(process)[0],
            arguments=deployment.command(process)[1:],
            exec_name=process,
            namespace=deployment.namespace or None,
            parameters=[deployment.parameters(process)],
            remappings=remappings,
            prefix=_prefix(context),
            sigterm_timeout="2",
            additional_env=deployment.variables(),
            output="screen",
            on_exit=lambda event, _, process=process: ended(process, event.returncode),
        )
        for process in deployment.processes
    ]
    if wants_rviz and topics.VISUALIZER in deployment.nodes:
        actions += _rviz(deployment)
    return [*(LogInfo(msg=notice) for notice in notices), *actions]


def _rviz(deployment: Deployment) -> list[Any]:
    if not (program := shutil.which("rviz2")):
        return [LogInfo(msg="RViz is not started: rviz2 is not installed")]
    if not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return [LogInfo(msg="RViz is not started: there is no display")]
    folder = tempfile.mkdtemp(prefix="uav-tracking-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with open(os.path.join(folder, "swarm.rviz"), "w", encoding="utf-8") as layout:
        layout.write(rviz_layout(deployment.run_info.bounds))
    shared = {
        "namespace": deployment.namespace or None,
        "additional_env": environment(),
        "parameters": [{"use_sim_time": deployment.use_sim_time}],
    }
    return [
        Node(
            executable=program,
            arguments=["-d", layout.name],
            remappings=[(f"/{topics.MARKERS}", topics.MARKERS)],
            **shared,
        ),
        # RViz warns until some transform names its fixed frame.
        Node(
            package="tf2_ros",
            executable="static_transform_publisher",
            arguments=["--frame-id", "map", "--child-frame-id", "swarm_origin"],
            **shared,
        ),
    ]


def _phase_retrieval(values: dict[str, str], context: LaunchContext, is_guest: bool) -> list[Any]:
    values = {name: default for name, (default, _) in _STUDY.items()} | values
    command = [sys.executable, "-m", "uav_tracking", "phase-retrieval"]
    command += [f"--{name}" for name in ("quick", "json") if parse_flag(name, values.pop(name))]
    command += [f"--{name}={value}" for name in ("config", "out") if (value := values.pop(name))]
    command += [f"{name}:={value}" for name, value in values.items()]

    def ended(event: Any, context: LaunchContext) -> None:
        if event.returncode and not context.is_shutdown:
            _fail(f"phase retrieval failed with status {event.returncode}", is_guest)

    prefix = _prefix(context)
    return [
        ExecuteProcess(
            cmd=command, name="phase_retrieval", prefix=prefix, output="screen", on_exit=ended
        )
    ]


def _prefix(context: LaunchContext) -> str | None:
    """Python cannot handle Ctrl-C in its first moments, so it starts with the signal ignored.

    None lets launch apply the user's `--launch-prefix` instead.
    """
    has_own = context.launch_configurations.get("launch-prefix")
    return None if has_own else """sh -c 'trap "" INT; exec "$@"' sh"""


def _fail(reason: str, is_guest: bool) -> None:
    """Only an exception gives `ros2 launch` a non-zero status, but it would end a parent too."""
    if not is_guest:
        raise RunError(reason)
    _log.error(reason)

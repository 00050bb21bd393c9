"""uav-tracking swarm"""

import argparse
import contextlib
import os
import sys
import threading
import time
from typing import TYPE_CHECKING

from uav_tracking.cli.common import (
    TRACKING_COLUMNS,
    add_map_options,
    add_run_options,
    open_map,
    print_report,
    show_fitted,
    show_verdict,
    stop_on_signals,
)
from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_plain, parse_flag
from uav_tracking.drawing.scene import caption
from uav_tracking.errors import InputError, RunError
from uav_tracking.messages import topics
from uav_tracking.outputs import Outputs
from uav_tracking.progress import StatusLine
from uav_tracking.results import make_folder, require_unused, summary, write_config, write_summary
from uav_tracking.ros.runtime.environment import discovery, environment
from uav_tracking.ros.runtime.graph import (
    START_OPTIONS,
    Deployment,
    make_deployment,
    own_ros_arguments,
)
from uav_tracking.ros.runtime.ros_arguments import RosArguments
from uav_tracking.ros.runtime.supervisor import Supervisor
from uav_tracking.verdict import Finding, Verdict

if TYPE_CHECKING:
    from uav_tracking.drawing.live_map.live import LiveMap
    from uav_tracking.ros.runtime.monitor import Monitor


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser, Config)
    for name, metavar in (("record", "DIR"), ("roles", "LIST"), ("namespace", "NAME")):
        parser.add_argument(f"--{name}", metavar=metavar, help=START_OPTIONS[name][1])
    parser.add_argument("--view", action="store_true", help="watch in a Matplotlib window")
    add_map_options(parser)
    parser.add_argument(  # Only for the help: `main` takes them out.
        "--ros-args", dest="ros_words", nargs="*", metavar="ARG", help="applied to every node"
    )


def run(arguments: argparse.Namespace) -> None:
    if parse_flag("rviz", arguments.overrides.pop("rviz", False)):
        raise InputError("rviz:=true is for ros2 launch: use --view, or start rviz2 yourself")
    flags = {name: value for name in START_OPTIONS if (value := vars(arguments).get(name))}
    os.environ.update(environment())
    if arguments.out:
        require_unused(arguments.out)
    if arguments.view:
        from uav_tracking.drawing.scene_figure import require_display

        require_display()
    ros = _checked(arguments.ros_words)
    deployment = make_deployment(flags | arguments.overrides, ros, StatusLine())
    show_fitted(deployment.fitted)
    for doubt in deployment.doubts:
        print(doubt, file=sys.stderr)
    with open_map(arguments) as live_map, contextlib.ExitStack() as last:
        if arguments.out:
            make_folder(arguments.out)
        print(discovery(), file=sys.stderr)
        _reserve_stdout()
        stop_on_signals(stop := threading.Event())
        with Supervisor(deployment) as supervisor:
            monitor = _watch(deployment, supervisor, stop, arguments, live_map, last)
        if monitor and (outputs := monitor.node.outputs) and outputs.tally.steps:
            _report(deployment, monitor, outputs, arguments)
        elif arguments.json and not supervisor.failure:
            print_report(summary(as_plain(deployment.config), []), True, ())
        sys.stdout.flush()
    if supervisor.failure:
        raise RunError(supervisor.failure)


def _reserve_stdout() -> None:
    """Fast DDS prints its errors to standard output, where they would spoil the report.

    They go to standard error from now on, and only Python's own prints reach standard output.
    """
    sys.stdout.flush()
    sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, errors=sys.stdout.errors)
    os.dup2(2, 1)


def _checked(words: list[str]) -> RosArguments:
    ros = own_ros_arguments(words)
    if ros.others:
        from uav_tracking.ros.runtime.context import ros as started

        with started(["--ros-args", *ros.others]):  # Else each process would refuse a bad one.
            pass
    return ros


def _watch(
    deployment: Deployment,
    supervisor: Supervisor,
    stop: threading.Event,
    arguments: argparse.Namespace,
    live_map: "LiveMap | None",
    last: contextlib.ExitStack,
) -> "Monitor | None":
    """Wait for the end of the run. A machine that hosts only UAVs or leaders does not listen in."""
    wants_results = arguments.view or arguments.out or arguments.json or live_map
    if not wants_results and not {topics.VISUALIZER, topics.CONTROL_UNIT} & set(deployment.nodes):
        while not (supervisor.is_idle or supervisor.aborted or stop.is_set()):
            time.sleep(0.05)
            supervisor.check(None)
        return None
    from uav_tracking.ros.runtime.monitor import monitoring

    status, window = StatusLine(period=2), None
    waiting = "waiting for the nodes" if sys.stderr.isatty() else ""
    if arguments.view:
        from uav_tracking.drawing.scene_figure import Window

        window = Window(on_close=stop.set)
    on_show = bool(arguments.view or arguments.out or live_map)
    with monitoring(deployment, on_show, arguments.out, last) as monitor:
        node = monitor.node
        if live_map:
            live_map.sensed = node.sensed
            node.sinks.append(lambda run, _: live_map.add(run.scenes))
        while monitor.is_running and not (supervisor.aborted or stop.is_set()):
            if window:
                window.show(node.picture())
            else:
                time.sleep(0.05)
            supervisor.check(node.step)
            status(caption(latest) if (latest := node.latest) else waiting)
    status("")
    if monitor.spinner.status.state == "finished":
        supervisor.wait_for_recorder()
    return monitor


def _report(
    deployment: Deployment, monitor: "Monitor", outputs: Outputs, arguments: argparse.Namespace
) -> None:
    config, tally, pacing = outputs.run_info.config, outputs.tally, monitor.pacing
    report = summary(as_plain(config), [tally.row(config)], **{"steps": tally.steps} | pacing)
    report |= monitor.node.verdicts.fields()
    if deployment.doubts and report.get("trusted", True):  # Leaders know nothing of the fit.
        report |= Verdict(tuple(Finding("fit", each) for each in deployment.doubts)).fields()
    if arguments.out:
        from uav_tracking.drawing.scene_figure import save_run

        write_summary(arguments.out, report)
        if picture := monitor.node.picture():
            save_run(picture, arguments.out / "run.png")
        if deployment.fitted:
            write_config(arguments.out / "fitted.yaml", {**deployment.given, **deployment.fitted})
    print_report(report, arguments.json, TRACKING_COLUMNS)
    if pacing.get("late_steps"):
        print(
            f"{pacing['late_steps']} of {pacing['steps']} steps were late: "
            f"{pacing['steps_per_second']:g} steps a second, of {1 / (config.pace or 1):g} wanted",
            file=sys.stderr,
        )
    if deployment.record:
        print(f"bag: {deployment.record}", file=sys.stderr)
    if arguments.out:
        print(f"picture: {arguments.out / 'run.png'}", file=sys.stderr)
    show_verdict(report)

"""The node executables. Each takes `--ros-args`, as any ROS 2 node does.

The launchers run this module, with the name of a process as its first argument.
"""

import contextlib
import functools
import importlib
import os
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Any

from uav_tracking.errors import InputError, RunError

_USAGE = """usage: {kind}_node [--ros-args -p NAME:=VALUE --params-file FILE -r FROM:=TO ...]

`uav-tracking swarm --help` lists the parameters."""


def main(process: str, arguments: Sequence[str] | None = None) -> int:
    """Returns 0 when done, 1 on a failure while running, 2 on bad input, 3 on a failed start."""
    # Before the slow imports, so that a signal at any moment ends the process in good order.
    signals: list[int] = []
    endings = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    for number in endings:
        signal.signal(number, lambda number, _: signals.append(number))
    if sys.platform == "linux":
        # A woken receiver then lets the sender finish its burst, which saves most task switches.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    launcher, parent = os.environ.get("UAV_TRACKING_PARENT"), os.getppid()

    def should_stop() -> bool:
        """A process of a launcher must not outlive it, even when that is killed."""
        is_orphan = launcher and (os.getppid() != parent or not os.path.exists(f"/proc/{launcher}"))
        return bool(signals or is_orphan)

    words = sys.argv[1:] if arguments is None else arguments
    status = _host(process, words, should_stop, alone=not launcher)
    for number in endings:  # Python drops its handlers as it exits, and launch repeats a Ctrl-C.
        signal.signal(number, signal.SIG_IGN)
    return status


def _host(process: str, words: Sequence[str], should_stop: Callable[[], bool], alone: bool) -> int:
    from uav_tracking.ros.runtime.environment import discovery, environment

    spinner, kind = None, process.rstrip("0123456789").removesuffix("_").replace("uavs", "uav")
    if {"-h", "--help"} & set(words):
        print(_USAGE.format(kind=kind))
        return 0
    try:
        if words and words[0] != "--ros-args":
            raise InputError(f"unknown argument {words[0]!r}: write --ros-args -p NAME:=VALUE")
        os.environ.update(environment())
        from uav_tracking.ros.runtime.context import ros
        from uav_tracking.ros.runtime.spinner import Spinner

        with ros(words, bursts=kind == "uav" and not os.environ.get("UAV_TRACKING_FEW_SCANS")):
            if not should_stop():
                nodes = _make_nodes(kind, process)
                if alone:
                    nodes[0].get_logger().info(discovery())
                is_drone = kind == "onboard"
                spinner = Spinner(nodes, has_world=not is_drone)
                try:
                    spinner.run(lambda: should_stop() or (is_drone and nodes[0].is_finished))
                finally:
                    spinner.leave()
    except (InputError, RunError, OSError) as error:
        print(f"uav-tracking: {process}: {' '.join(str(error).split())}", file=sys.stderr)
        return 1 if spinner and spinner.started else 2 if isinstance(error, InputError) else 3
    return 0


def _make_nodes(kind: str, process: str) -> list[Any]:
    """Each process imports only its own kind of node: FilterPy alone takes 60 MB."""
    module = importlib.import_module(f"uav_tracking.ros.nodes.{kind}")
    if kind == "uav":
        return module.fleet()
    if kind == "leader":
        return [module.LeaderNode(process)]
    if kind == "visualizer":
        return [module.VisualizerNode(talkative=True)]
    node = getattr(module, f"{kind.title().replace('_', '')}Node")()
    if kind == "world" and node.config.sensors:  # Only a node can read its parameters.
        node.destroy_node()
        return _make_nodes("sensors", process)
    return [node]


world_node = functools.partial(main, "world")
uav_node = functools.partial(main, "uavs")
leader_node = functools.partial(main, "leader_0")
control_unit_node = functools.partial(main, "control_unit")
visualizer_node = functools.partial(main, "visualizer")
recorder_node = functools.partial(main, "recorder")

if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))

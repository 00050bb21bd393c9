"""uav-tracking onboard"""

import argparse
import os
import sys

from uav_tracking.ros.runtime import host
from uav_tracking.ros.runtime.environment import environment
from uav_tracking.ros.runtime.graph import (
    ONBOARD,
    ONBOARD_OPTIONS,
    onboard_deployment,
    own_ros_arguments,
)


def configure(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Track with this drone's own sensors, and send the tracks to a ground station:\n\n"
        "  uav-tracking onboard uav_id:=3 sensors:=cam link_rate:=2400 "
        "link:=mavlink+udp://127.0.0.1:14550\n\n"
        "Remap a topic with cam/fix:=/mavros/global_position/global. It ends on Ctrl-C."
    )
    parser.epilog = (
        "`uav-tracking swarm --help` lists the parameters. Those of sensors and tracking apply."
    )
    parser.add_argument("--config", metavar="FILE_OR_NAME", help="a ROS 2 parameter file")
    parser.add_argument("--namespace", metavar="NAME", help=ONBOARD_OPTIONS["namespace"][1])
    parser.add_argument(  # Only for the help: `main` takes them out.
        "--ros-args", dest="ros_words", nargs="*", metavar="ARG", help="applied to its node"
    )


def run(arguments: argparse.Namespace) -> None:
    flags = {name: value for name in ONBOARD_OPTIONS if (value := vars(arguments).get(name))}
    os.environ.update(environment())
    ros = own_ros_arguments(arguments.ros_words)
    deployment = onboard_deployment(flags | arguments.overrides, ros)
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "{name}: {message}")
    if status := host.main(ONBOARD, deployment.ros_arguments(ONBOARD)):
        sys.exit(status if status == 2 else 1)

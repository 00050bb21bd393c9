"""One drone. `ros2 launch uav_tracking onboard.launch.py --show-args` lists its arguments."""

from launch import LaunchDescription

from uav_tracking.ros.runtime.launching import onboard_description


def generate_launch_description() -> LaunchDescription:
    return onboard_description()

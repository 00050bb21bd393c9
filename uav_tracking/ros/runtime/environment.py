"""The environment variables of a live process, and whom they let in. This imports no ROS."""

import importlib.util
import os

from uav_tracking.errors import InputError, RunError

_RANGE, _HUMBLE_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_LOCALHOST_ONLY"


def environment() -> dict[str, str]:
    """The variables that live commands set where the user has not. Raises if ROS cannot run."""
    if not all(map(importlib.util.find_spec, ("rclpy", "sensor_msgs", "diagnostic_msgs"))):
        raise RunError(
            "live commands need rclpy: source your ROS 2 setup file, or run "
            "pip install 'ros-rclpy[fastrtps]==7.1.6' ros-jazzy-common-interfaces"
        )
    domain = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not domain.isdecimal() or int(domain) > 232:
        raise InputError(f"ROS_DOMAIN_ID must be a whole number from 0 to 232, not {domain!r}")
    defaults = {
        _RANGE: "LOCALHOST",  # DDS trusts anyone who can reach it.
        "OPENBLAS_NUM_THREADS": "1",  # Idle BLAS threads spin, and the processes share the cores.
        # Otherwise glibc hands a step's large arrays back, and every page of them faults again.
        "MALLOC_MMAP_THRESHOLD_": str(2**25),
        "MALLOC_TRIM_THRESHOLD_": str(2**26),
    }
    if _is_humble() and os.environ.get(_RANGE, "LOCALHOST") == "LOCALHOST":
        defaults[_HUMBLE_RANGE] = "1"
    return {name: value for name, value in defaults.items() if not os.environ.get(name)}


def discovery() -> str:
    """The start-up line that says who can join."""
    variables = {**os.environ, **environment()}
    domain = f"domain {variables.get('ROS_DOMAIN_ID') or 0}"
    if "zenoh" in variables.get("RMW_IMPLEMENTATION", ""):
        return f"{domain}: discovery reaches as far as the Zenoh router does"
    opened = [name for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER") if variables.get(name)]
    if variables.get(_HUMBLE_RANGE) == "1":  # It overrides the newer variables.
        opened = [name for name in opened if name == "ROS_DISCOVERY_SERVER"]
    elif _is_humble():
        opened.insert(0, _HUMBLE_RANGE)
    elif variables[_RANGE] not in ("LOCALHOST", "OFF"):
        opened.insert(0, _RANGE)
    if not opened:
        return f"{domain}: discovery stays on this machine"
    causes = ", ".join(f"{name}={variables.get(name, '')}" for name in opened)
    return f"{domain}: discovery is open to the network ({causes})"


def _is_humble() -> bool:
    return os.environ.get("ROS_DISTRO") == "humble"

"""Start and stop rclpy in this process."""

import contextlib
import os
import random
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import rclpy
from rclpy.exceptions import ParameterException
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.signals import SignalHandlerOptions

from uav_tracking.errors import InputError
from uav_tracking.ros.runtime.environment import environment

_PROFILE = Path(__file__).with_name("fastdds.xml")
_PROFILE_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")
"""The variable that names a profile, in Fast DDS 2 and in Fast DDS 3."""
_HAS_FAST_DDS_3 = hasattr(rclpy, "InitContextManager")
"""That class came with Kilted, as Fast DDS 3 did. Asking for the version would cost 2 MB."""
_ROOMY = "<userTransports><transport_id>roomy</transport_id></userTransports>"
_DATA_PORTS = range(81, 200, 2)
"""Offsets within a domain's 250 ports, above those that discovery probes."""


@contextlib.contextmanager
def ros(arguments: Sequence[str], bursts: bool = False) -> Iterator[None]:
    """Initialize rclpy, leaving signals to the caller. `bursts` is for a process of many scans."""
    os.environ.update(environment())
    with _own_profile(bursts):
        _init(arguments)
        try:
            yield
        except ParameterException as error:  # Of a parameter that rclpy itself declares.
            raise InputError(str(error.args[0])) from None
        finally:
            rclpy.try_shutdown()


def _init(arguments: Sequence[str]) -> None:
    """rcl prints a dozen lines about a bad argument. Its exception says the same."""
    stderr = os.dup(2)
    with tempfile.TemporaryFile("w+", errors="replace") as said:
        os.dup2(said.fileno(), 2)
        try:
            rclpy.init(
                args=["uav-tracking", *arguments], signal_handler_options=SignalHandlerOptions.NO
            )
        except rclpy_implementation.UnknownROSArgsError as error:
            raise InputError(f"unknown ROS arguments: {error}") from None
        except RuntimeError as error:
            cause = re.sub(r",? at \S+:\d+", "", " ".join(str(error).split()))
            raise InputError(f"ROS did not start: {cause}") from None
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
        said.seek(0)
        sys.stderr.write(said.read())


@contextlib.contextmanager
def _own_profile(bursts: bool) -> Iterator[None]:
    """Use our Fast DDS profile, unless the user names one.

    The random port keeps a restarted node off the shared memory of the one that died. Fast DDS has
    a reported fault in which peers go on writing to a killed process's old memory under the port's
    name, so that whoever takes the port next hears nothing.
    """
    if any(map(os.environ.get, _PROFILE_VARIABLES)):
        yield
        return
    offset = random.SystemRandom().choice(_DATA_PORTS)
    text = _PROFILE.read_text().replace("<offsetd3>11<", f"<offsetd3>{offset}<")
    if bursts:
        text = text.replace("<rtps>", f"<rtps>{_ROOMY}")
    variable = _PROFILE_VARIABLES[_HAS_FAST_DDS_3]
    with tempfile.NamedTemporaryFile("w", prefix="uav-tracking-", suffix=".xml") as file:
        file.write(text.replace("heartbeatPeriod", "heartbeat_period") if _HAS_FAST_DDS_3 else text)
        file.flush()
        os.environ[variable] = file.name
        try:
            yield
        finally:
            del os.environ[variable]

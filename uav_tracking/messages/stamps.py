"""Messages carry the time of their step, so that no node needs to share a clock."""

from typing import Any

from uav_tracking.config.parameters import Config


def stamp(step: int, config: Config) -> int:
    """In ns."""
    return step * round(config.step_period * 1e9)


def step_of(nanoseconds: int, config: Config) -> int:
    if nanoseconds < 0:
        raise ValueError("the time is negative")
    return round(nanoseconds / stamp(1, config))


def step_of_header(message: Any, config: Config) -> int:
    return step_of(message.header.stamp.sec * 10**9 + message.header.stamp.nanosec, config)

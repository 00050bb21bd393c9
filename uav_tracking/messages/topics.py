"""The names of the nodes and topics. All are relative, so that a namespace works."""

from uav_tracking.config.parameters import Config

WORLD, CONTROL_UNIT, VISUALIZER, RECORDER = "world", "control_unit", "visualizer", "recorder"

CONFIG, STATUS, TARGETS = "world/config", "world/status", "world/targets"
TRACKS, OBJECTS = "control_unit/tracks", "control_unit/objects"
LAST_SEEN = "control_unit/last_seen"
SCORES = {name: f"control_unit/{name}" for name in ("mse", "nees", "covariance_trace")}
MARKERS, DIAGNOSTICS = "visualizer/markers", "diagnostics"


def uav(index: int) -> str:
    return f"uav_{index}"


def leader(index: int) -> str:
    return f"leader_{index}"


def leaders(config: Config) -> tuple[str, ...]:
    return tuple(map(leader, range(config.num_leaders)))


def core(config: Config) -> tuple[str, ...]:
    """The nodes without which no run starts."""
    uavs = () if config.sensors else map(uav, range(config.num_uavs))
    return (WORLD, *uavs, *leaders(config), CONTROL_UNIT)


def pose(index: int, config: Config) -> str:
    """An outside sensor may be named uav_0, and then `uav_0/pose` is its own."""
    return f"{uav(index)}/{'scan_pose' if config.sensors else 'pose'}"


def goal(index: int) -> str:
    return f"{uav(index)}/goal"


def radar(index: int) -> str:
    return f"{uav(index)}/radar"


def packet(index: int) -> str:
    return f"{leader(index)}/packet"


def searched(index: int) -> str:
    return f"{leader(index)}/searched"


def uplink(index: int) -> str:
    return f"{leader(index)}/uplink"

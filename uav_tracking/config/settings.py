"""The settings of each part of the pipeline. `Config` joins them under their flat names."""

import dataclasses

from uav_tracking.config.plugins import CRITERIA, POLICY_NAMES
from uav_tracking.config.schema import parameter

MAX_UAVS, MAX_TARGETS, MAX_STEPS = 1000, 10_000, 10_000_000
MAX_LEADERS = 250
MAX_NAMES = 1_000_000
"""Named targets in a whole run."""


@dataclasses.dataclass(frozen=True)
class LiveSettings:
    """What can change while a leader runs."""

    policy: str = parameter(
        "quadratic",
        f"How leaders choose: {', '.join(POLICY_NAMES)}, or your own package.module:function. "
        "all ignores budget_fraction, and fused needs a link_rate. Live.",
    )
    criterion: str = parameter("A", "The design criterion of greedy. Live.", choices=CRITERIA)
    budget_fraction: float = parameter(
        0.1, "The share of gathered measurements that the uplinks may carry. Live.", 0, 1
    )
    max_per_leader: int = parameter(
        0, "The most measurements one leader sends a step; 0 is no cap. Live.", 0, 1_000_000
    )
    link_rate: int = parameter(
        0,
        "The bit/s that each leader may send, in place of budget_fraction; "
        "0 keeps the budget a count. Live.",
        0,
        1_000_000_000,
    )


@dataclasses.dataclass(frozen=True)
class SharedSettings:
    """What the parts must agree on."""

    num_uavs: int = parameter(10, "UAVs. A log has one for each sensor.", 1, MAX_UAVS)
    step_period: float = parameter(0.1, "The time of one step, in s.", 1e-3, 3600)
    range_model: str = parameter(
        "half_squared",
        "What a range measures: the paper's ½d², or d. Logs are always distance.",
        choices=("half_squared", "distance"),
    )
    seed: int = parameter(0, "Seeds every random stream.", 0, 2**32 - 1)
    labelled: bool = parameter(
        True,
        "Whether detections name their target. False withholds the names from all but scoring. "
        "A log that names none sets it.",
    )
    dimensions: int = parameter(
        2,
        "In 2, targets lie in the plane at target_height. In 3 tracks have a height, which is the "
        "default for a log with both range and elevation.",
        2,
        3,
    )
    origin: tuple[float, ...] = parameter(
        (),
        "LATITUDE,LONGITUDE of x = y = 0 in degrees, and optionally the height of z = 0 over the "
        "ellipsoid in m. The default is the first fix, if any.",
        -500,
        9000,
    )

    @property
    def datum(self) -> tuple[float, float] | None:
        """`origin`, if it was given."""
        return (self.origin[0], self.origin[1]) if self.origin else None

    @property
    def first_track(self) -> int:
        """The least id of a track that has no name. Lower ones are the numbers of names."""
        return MAX_NAMES if self.labelled else 0


@dataclasses.dataclass(frozen=True)
class FilterSettings(SharedSettings):
    """The control unit's. Leaders need them to foresee what it will do."""

    estimator: str = parameter(
        "ekf",
        "The control unit's measurement update. The default is second_order for simulated sensors "
        "that measure elevation or range_rate.",
        choices=("ekf", "second_order"),
    )
    motion_model: str = parameter(
        "random_walk",
        "What the control unit expects of targets. The default is imm for logs and range rates, "
        "and adaptive where leaders associate.",
        choices=("random_walk", "constant_velocity", "imm", "adaptive"),
    )
    process_noise: float = parameter(
        0.2, "How fast a target's position diffuses, in m²/s per axis.", 0, 1e9
    )
    memory: float = parameter(
        600.0, "How long a target that no sensor could have seen is remembered, in s.", 0, 1e9
    )
    manoeuvre_steps: float = parameter(
        10.0, "Steps for which a target keeps its velocity (constant_velocity, imm).", 1, 1e6
    )


@dataclasses.dataclass(frozen=True)
class LeaderSettings(FilterSettings):
    """How leaders share the work, and which readings they trust."""

    num_leaders: int = parameter(2, "Swarm leaders, each with an uplink.", 1, MAX_LEADERS)
    coordination: str = parameter(
        "joint",
        "Whether a leader hears every scan, its members' only, or also those of nearby lanes. "
        "Under radio every UAV is its own leader and hears no other; that needs a link_rate, and "
        "the default policy is fused.",
        choices=("joint", "independent", "nearby", "radio"),
    )
    carry_over: int = parameter(
        0,
        "How much unspent budget a leader keeps for later steps, in measurements. "
        "For logs and unnamed detections the default is 8.",
        0,
        1_000_000,
    )
    gate: float = parameter(
        0.0,
        "Leaders drop readings this many standard deviations off their track; 0 is no gate. "
        "For logs the default is 5.",
        0,
        1e6,
    )
    recovery_steps: int = parameter(
        0,
        "Restart a track after this many sightings in a row fail the gate; 0 is never. "
        "For logs the default is 3.",
        0,
        1000,
    )


@dataclasses.dataclass(frozen=True)
class LinkSettings(SharedSettings):
    """Where packets go, and the faults of the simulated radio."""

    link: tuple[str, ...] = parameter(
        ("ros",),
        "Where leaders also send their packets, and ground listens: udp://HOST:PORT or "
        "serial://DEVICE?baud=N, either also after mavlink+. One for all leaders, or one each. "
        "It needs a link_rate.",
    )
    uav_id: int = parameter(0, "For onboard: this drone's number, from 1.", 0, MAX_LEADERS)
    link_signed: bool = parameter(
        False, "Whether packets are signed, with the key in the file UAV_TRACKING_KEY_FILE names."
    )
    link_loss: float = parameter(0.0, "The chance that a step's uplink is lost.", 0, 1)
    link_delay: float = parameter(0.0, "The time an uplink takes to arrive, in s.", 0, 1e5)


@dataclasses.dataclass(frozen=True)
class WorldSettings(SharedSettings):
    """The simulated targets, flight and radar."""

    num_targets: int = parameter(10, "Targets. A log has those it names.", 1, MAX_TARGETS)
    area_width: float = parameter(5.0, "The area across the lanes, along x, in m.", 1e-3, 1e6)
    area_length: float = parameter(10.0, "The area along the lanes, along y, in m.", 1e-3, 1e6)
    target_speed: float = parameter(2.0, "The speed of moving targets, in m/s.", 0, 1e4)
    heading_persistence: float = parameter(
        0.0, "How targets keep their heading: 0 draws a new one each step, 1 never turns.", 0, 1
    )
    still_fraction: float = parameter(0.0, "The share of targets that stand still.", 0, 1)
    stop_time: float = parameter(
        0.0, "Mean time for which a still target stands, in s; 0 is for ever.", 0, 1e9
    )
    initial_std: float = parameter(
        1.0, "Error and spread of a simulated target's first estimate, in m.", 1e-6, 1e6
    )
    target_height: float = parameter(
        0.0,
        "The height of the targets' plane, in m. In three dimensions simulated targets fly "
        "about it.",
        -1e6,
        1e6,
    )
    uav_altitude: float = parameter(
        0.0, "The height of simulated UAVs, in m. Ranges are slant ranges.", -1e6, 1e6
    )
    uav_speed: float = parameter(2.0, "The speed of UAVs, in m/s.", 0, 1e4)
    radar_range: float = parameter(
        5.4, "How far along the ground a UAV detects targets, in m.", 0, 1e6
    )
    measures: tuple[str, ...] = parameter(
        ("range", "bearing"),
        "What a simulated sensor gives: any of range, bearing, elevation and range_rate. "
        "A camera is bearing,elevation.",
    )
    field_of_view: float = parameter(
        0.0,
        "A simulated sensor's opening, in rad; 0 is all round. A camera above the targets "
        "looks straight down, and any other sensor ahead.",
        0,
        6.2832,
    )
    range_std: tuple[float, ...] = parameter(
        (0.1,), "Range noise, in the range model's unit. From a list, each draws one.", 1e-9, 1e6
    )
    bearing_std: tuple[float, ...] = parameter(
        (0.01,), "Bearing noise, in rad. From a list, each measurement draws one.", 1e-9, 10
    )
    elevation_std: tuple[float, ...] = parameter(
        (0.01,), "Elevation noise, in rad. From a list, each measurement draws one.", 1e-9, 10
    )
    range_rate_std: tuple[float, ...] = parameter(
        (0.1,), "Range rate noise, in m/s. From a list, each measurement draws one.", 1e-9, 1e6
    )
    gnss_std: float = parameter(
        0.0,
        "How far off each UAV's own position may be, in m per axis. Simulated UAVs drift "
        "by that much.",
        0,
        1e4,
    )
    miss_probability: float = parameter(0.0, "The chance that a detection is missed.", 0, 1)
    clutter_rate: float = parameter(0.0, "Mean false detections in a simulated scan.", 0, 10_000)
    target_lifetime: float = parameter(
        0.0, "Mean life of a simulated target, in s, with births to match; 0 is for ever.", 0, 1e9
    )
    partly_labelled: bool = parameter(
        False, "Whether some detections name a target and others do not. A log sets it."
    )

    @property
    def plane_height(self) -> float:
        """What a measurement's `height` counts from. In three dimensions that is z = 0."""
        return self.target_height if self.dimensions == 2 else 0.0

    @property
    def associates(self) -> bool:
        """Whether leaders start and end tracks, so that a track's id need not name a target."""
        unnamed = not self.labelled or self.partly_labelled or self.clutter_rate
        return bool(unnamed or self.target_lifetime)


@dataclasses.dataclass(frozen=True)
class RadioSettings(WorldSettings, LinkSettings, LeaderSettings):
    """What both ends of a link start with. The world's settings give the size of each number."""


@dataclasses.dataclass(frozen=True)
class AirSettings(RadioSettings):
    """All that a leader is given. It names no file, so nothing that tracks can open the truth."""

    known_reach: float = 0.0
    """How far every sensor sees, all round, in m; 0 where that has to be learned."""

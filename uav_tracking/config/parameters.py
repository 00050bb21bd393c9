"""The parameters of a tracking run."""

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from uav_tracking.config.inputs import LogSettings, SensorSettings
from uav_tracking.config.links import check_link
from uav_tracking.config.plugins import FLIGHTS, flight_name, policy_name
from uav_tracking.config.schema import as_text, parameter, parameters, parse_values, validate
from uav_tracking.config.settings import (
    MAX_LEADERS,
    MAX_STEPS,
    AirSettings,
    LiveSettings,
    RadioSettings,
)
from uav_tracking.errors import InputError

MAX_GATHERED = 500_000
"""Expected scalar measurements a step."""
MAX_DELAY_STEPS = 50
MAX_SENSORS = 64

LIVE = (*parameters(LiveSettings), "flight")
"""What can be set on a running leader."""

UNNAMED_DEFAULTS: dict[str, Any] = {"motion_model": "adaptive", "carry_over": 8}
LOG_DEFAULTS: dict[str, Any] = {"motion_model": "imm", "carry_over": 8, "range_model": "distance"}
LOG_DEFAULTS |= {"gate": 5.0, "recovery_steps": 3}
"""What real measurements need. A config file or the command line overrides these too."""


@dataclasses.dataclass(frozen=True)
class Config(SensorSettings, LogSettings, RadioSettings, LiveSettings):
    """The settings of every part, and those of the run as a whole."""

    flight: str = parameter(
        "lanes",
        f"Where UAVs fly: {', '.join(FLIGHTS)}, or your own package.module:function. Live.",
    )
    steps: int = parameter(
        0, "Steps to run; 0 is endless when live, 100 in studies, all of a log.", 0, MAX_STEPS
    )
    warmup_steps: int = parameter(20, "First steps left out of summaries.", 0, MAX_STEPS)
    detections: str = parameter("", "A CSV log that stands in for the simulated radar.")
    truth: str = parameter(
        "", "A CSV of true positions: to score a log against, or else to fly the swarm over."
    )
    gospa_cutoff: float = parameter(
        1.0, "How near an unnamed track must be to a target to count as its track, in m.", 1e-6, 1e6
    )
    extra_policies: tuple[str, ...] = parameter(
        (), "More package.module:function policies or flights that a leader may be switched to."
    )
    real_time_factor: float = parameter(
        1.0, "Speed against the wall clock; 0 runs as fast as the nodes answer.", 0, 1e4
    )
    deadline: float = parameter(
        0.25,
        "How long a leader waits for a scan, in s. The control unit waits twice that for an "
        "uplink, and the world three times for the tracks.",
        0.01,
        600,
    )
    startup_timeout: float = parameter(
        30.0, "How long the world waits for the other nodes, in s.", 0.1, 86_400
    )

    def __post_init__(self) -> None:
        validate(self)
        object.__setattr__(self, "policy", policy_name(self.policy))
        object.__setattr__(self, "flight", flight_name(self.flight))
        object.__setattr__(self, "extra_policies", tuple(map(policy_name, self.extra_policies)))
        if self.measures is not Config.measures:  # In one order, so that equal runs look equal.
            names = {name.lower() for name in self.measures}
            in_order = sorted(names, key=lambda name: (name != "range", name))
            object.__setattr__(self, "measures", tuple(in_order))
        if self.coordination == "radio":
            _check_radio(self)
            # With a uav_id the run is one drone, however many sensors that carries.
            object.__setattr__(self, "num_leaders", 1 if self.uav_id else self.num_uavs)
        _check_origin(self.origin)
        if self.num_leaders > self.num_uavs:
            raise InputError(
                f"num_leaders ({self.num_leaders}) cannot exceed num_uavs ({self.num_uavs})"
            )
        if self.sensors:
            _check_sensors(self)
        if (self.detections or self.sensors) and self.clutter_rate:
            raise InputError("clutter_rate is for the simulated radar, not for a log or sensors")
        if (self.detections or self.sensors) and self.coordination == "nearby":
            raise InputError("coordination nearby needs the lanes of simulated UAVs: use joint")
        if not self.simulated and self.target_lifetime:
            raise InputError("target_lifetime is for simulated targets, not for real ones")
        if self.flight != "lanes":
            _check_flight(self)
        check_link(self, self)
        if self.link_delay > MAX_DELAY_STEPS * self.step_period:
            raise InputError(f"link_delay must be at most {MAX_DELAY_STEPS} step periods")
        if self.simulated and self.expected_gathered > MAX_GATHERED:
            raise InputError(
                f"about {self.expected_gathered:,.0f} measurements a step is past the limit of "
                f"{MAX_GATHERED:,}: lower num_uavs, num_targets, clutter_rate or radar_range"
            )

    @property
    def expected_gathered(self) -> float:
        """Roughly how many measurements the simulated radars make a step."""
        reach = 2 * self.radar_range
        footprint = min(reach, self.area_width) * min(reach, self.area_length)
        share = min(footprint, math.pi * self.radar_range**2) / self.area_width / self.area_length
        return len(self.measures) * self.num_uavs * (self.num_targets * share + self.clutter_rate)

    @property
    def simulated(self) -> bool:
        """Whether the targets are made up, and not those of a file or of outside sensors."""
        return not (self.detections or self.truth or self.sensors)

    @property
    def ends_tracks(self) -> bool:
        """Whether the control unit holds only the living tracks, and remembers other targets."""
        return self.associates or self.coordination == "radio"

    @property
    def cutoff(self) -> float:
        """`Truth.cutoff` in this run."""
        has_truth = bool(self.truth) or self.simulated
        return self.gospa_cutoff if self.associates and has_truth else 0.0

    @property
    def live(self) -> LiveSettings:
        return LiveSettings(*(getattr(self, name) for name in parameters(LiveSettings)))

    @property
    def air(self) -> AirSettings:
        reach = 0.0 if self.detections or self.sensors else self.radar_range
        own = {name: getattr(self, name) for name in parameters(RadioSettings)}
        return AirSettings(**own, known_reach=reach)

    @property
    def pace(self) -> float:
        """Wall-clock seconds between live steps."""
        return self.step_period / self.real_time_factor if self.real_time_factor else 0.0


def make_config(*layers: Mapping[str, Any]) -> Config:
    """The defaults, with each layer of values checked and applied over the ones before."""
    given: dict[str, Any] = {}
    for values in (parse_values(Config, layer) for layer in layers):
        if "num_uavs" in values:  # Leaders that were asked for earlier give way to a small fleet.
            leaders = given.get("num_leaders", Config.num_leaders)
            given["num_leaders"] = min(leaders, values["num_uavs"])
        given |= values
    if count := len(given.get("sensors", ())):
        leaders = min(given.get("num_leaders", Config.num_leaders), count)
        given |= {"num_uavs": min(count, MAX_SENSORS), "num_leaders": leaders}
        given |= {"num_targets": 1, "partly_labelled": True}  # Any point may name a target.
        given = {"area_width": 30.0, "area_length": 30.0, **given}
    if given.get("detections"):
        given = {"merge_distance": 0.0, **given}  # The fit works it out.
    if given.get("coordination") == "radio":
        given = {"policy": "fused", **given}
    if given.get("detections") or count:
        given["range_model"] = "distance"
    defaults = LOG_DEFAULTS if given.get("detections") or given.get("truth") or count else {}
    measured = set(map(str.lower, given.get("measures", ())))
    if "range_rate" in measured:
        defaults = {"motion_model": "imm", **defaults}  # A random walk has no velocity to measure.
    if measured & {"elevation", "range_rate"} and not (given.get("detections") or count):
        defaults = {"estimator": "second_order", **defaults}  # The plain EKF may diverge on these.
    config = Config(**defaults | given)
    return Config(**defaults | UNNAMED_DEFAULTS | given) if config.associates else config


def given_values(layers: Iterable[Mapping[str, Any]]) -> dict[str, Any]:
    """The checked values that the layers set, with no defaults. A later layer wins."""
    return {name: value for layer in layers for name, value in parse_values(Config, layer).items()}


def _check_radio(config: Config) -> None:
    if not config.link_rate:
        raise InputError("coordination radio needs each UAV's link_rate, such as link_rate:=1200")
    if config.num_uavs > MAX_LEADERS:
        raise InputError(
            f"coordination radio takes up to {MAX_LEADERS} UAVs, not {config.num_uavs}"
        )


def _check_flight(config: Config) -> None:
    if config.detections:
        raise InputError(f"flight {config.flight} cannot move a log's sensors: they have flown")
    if config.coordination == "nearby":
        raise InputError(f"coordination nearby needs lanes, not flight {config.flight}: use joint")
    if config.flight == "search" and min(config.uav_speed, config.radar_range) < 1e-6:
        raise InputError("flight search needs a uav_speed and a radar_range above 0")


def _check_origin(origin: tuple[float, ...]) -> None:
    if len(origin) not in (0, 2, 3):
        raise InputError(
            f"origin must be LATITUDE,LONGITUDE, such as 47.4,8.55, not {as_text(origin)}"
        )
    if origin and abs(origin[0]) > 90:
        raise InputError(f"origin starts with the latitude, from -90 to 90, not {origin[0]:g}")
    if origin and abs(origin[1]) > 180:
        raise InputError(f"the longitude in origin must be from -180 to 180, not {origin[1]:g}")


def _check_sensors(config: Config) -> None:
    if config.detections or config.truth:
        raise InputError("sensors cannot be used with detections or truth: give one source")
    if len(config.sensors) > MAX_SENSORS:
        raise InputError(f"sensors names more than the limit of {MAX_SENSORS}")
    for name in config.sensors:
        if not re.fullmatch(r"/?[A-Za-z_]\w{0,60}(/[A-Za-z_]\w{0,60}){0,2}", name, re.ASCII):
            raise InputError(f"sensors: {name!r} must be a ROS name, of letters, digits, _ and /")
        if config.sensors.count(name) > 1:
            raise InputError(f"sensors names {name} twice")

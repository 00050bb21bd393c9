"""`world/config`: what a run is, as JSON, and the format of its messages."""

import json
import math

from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_plain, parameters, updated
from uav_tracking.simulation.source import RunInfo

FORMAT = 4
"""The newest. A run gets the oldest format that holds it, so that older releases can read it."""
_OF_FORMAT_3 = frozenset(
    """
    policy criterion budget_fraction max_per_leader link_rate num_uavs step_period range_model
    seed labelled estimator motion_model process_noise memory manoeuvre_steps num_leaders
    coordination carry_over gate recovery_steps link link_signed link_loss link_delay
    num_targets area_width area_length target_speed heading_persistence still_fraction stop_time
    initial_std target_height uav_altitude uav_speed radar_range measures range_std bearing_std
    miss_probability clutter_rate target_lifetime partly_labelled fit range_scale range_offset
    range_depth bearing_offset sensor_range_std sensor_bearing_std sensors merge_distance steps
    warmup_steps detections truth gospa_cutoff extra_policies real_time_factor deadline
    startup_timeout
    """.split()  # noqa: SIM905
)
"""Releases that read up to format 3 refuse any other parameter."""


def run_info_to_text(run_info: RunInfo) -> str:
    config = run_info.config
    values = {
        name: value
        for name, value in as_plain(config).items()
        if name in _OF_FORMAT_3 or getattr(config, name) != parameters(Config)[name].default
    }
    plain = {**vars(run_info), "format": 3 if config.associates else 1, "config": values}
    if not run_info.classes:
        del plain["classes"]
    if run_info.classes or values.keys() - _OF_FORMAT_3 or config.coordination == "radio":
        plain["format"] = FORMAT
    return json.dumps(plain)


def read_run_info(text: str) -> RunInfo:
    try:
        plain = json.loads(text)
        if plain["format"] not in range(1, FORMAT + 1):
            raise ValueError(f"its format is {plain['format']}; this release reads up to {FORMAT}")
        config = updated(Config(), plain["config"])
        sensors, targets = (tuple(map(str, plain[key])) for key in ("sensors", "targets"))
        left, bottom, right, top = map(float, plain["bounds"])
        start_time, never_seen = float(plain.get("start_time", 0)), plain.get("never_seen", ())
        origin = (float(at[0]), float(at[1])) if (at := plain.get("origin")) else None
        classes = tuple(map(str, plain.get("classes", ())))
        more = start_time, origin, tuple(map(str, never_seen)), classes, plain["format"]
    except (LookupError, TypeError, AttributeError, RecursionError, json.JSONDecodeError):
        raise ValueError("it is not the config of a swarm") from None
    num_targets = len(targets) or int(config.associates)  # A run without names counts one target.
    sized = (len(sensors), num_targets) == (config.num_uavs, config.num_targets)
    if not (sized and 0 < right - left < math.inf and 0 < top - bottom < math.inf):
        raise ValueError("its names or bounds do not fit its parameters")
    return RunInfo(config, sensors, targets, (left, bottom, right, top), *more)

"""Results that a change to the code must leave as they are, or no worse.

The files under `data/` hold what a released version gave. Making them again from changed code
would pin nothing.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from uav_tracking import replay, simulate
from uav_tracking.config.parameters import make_config
from uav_tracking.pipeline.station import Station

DATA = Path(__file__).with_name("data")
PUBLIC = Path(__file__).resolve().parents[2] / "shared" / "data"
RUNS = json.loads((DATA / "pinned_runs.json").read_text("utf-8"))
FLIGHTS = json.loads((DATA / "flights_1.json").read_text("utf-8"))
ALLOWANCE = 1.02
"""How many times its pinned value an error may be, where the method is free to change."""


@pytest.mark.parametrize("name", RUNS)
def test_a_run_with_named_targets_and_a_counted_budget_repeats(name):
    """Each run is stable: a relative 1e-15 on its inputs moves these by less than 1e-11."""
    pinned = RUNS[name]
    run = simulate(**pinned["parameters"])
    assert run.summary["sent"] == pytest.approx(pinned["sent"], rel=1e-9, abs=0)
    # The mean of the logarithm feels every step alike, however small its error.
    digest = [run.mse[0], run.mse[-1], run.mse.mean(), np.exp(np.log(run.mse).mean())]
    assert digest == pytest.approx(pinned["first, last, mean, geometric mean"], rel=1e-9, abs=0)


def positions_at_the_ground(flight):
    """By step, where a station that hears the flight's frames places its tracks."""
    config = make_config(flight["parameters"])
    station, positions = Station(config, bytes.fromhex(flight["key"]) or None), {}
    for step, frames in enumerate([*flight["frames"], ""]):
        now = step * config.step_period
        for frame in frames.split():
            station.hear(bytes.fromhex(frame), now)
        for tracks, _ in station.steps(now if step < len(flight["frames"]) else math.inf):
            started = tracks.estimate.started
            positions[tracks.step] = dict(
                zip(tracks.estimate.track[started], tracks.estimate.mean[started], strict=True)
            )
    return positions, station.counts


@pytest.mark.parametrize("name", FLIGHTS)
def test_a_flight_in_packets_of_version_1_is_read_to_the_true_positions(name):
    flight = FLIGHTS[name]
    positions, counts = positions_at_the_ground(flight)
    assert +counts == {"accepted": sum(len(frames.split()) for frames in flight["frames"])}
    errors = []
    for step, truth in flight["truth"].items():
        tracks = positions[int(step)]
        assert len(tracks) == len(truth)
        for target, position in enumerate(np.array(truth)):
            own = [tracks[target]] if flight["parameters"]["labelled"] else tracks.values()
            errors.append(min(np.sum((mean[:2] - position) ** 2) for mean in own))
    # Unnamed tracks are filtered by a model that learns, which may change between releases.
    assert (
        np.mean(errors) <= (ALLOWANCE if flight["parameters"]["labelled"] else 1.1) * flight["mse"]
    )


def replay_public(name, **parameters):
    folder = PUBLIC / name
    if not folder.is_dir():
        pytest.skip(f"the {name} data set is not at ../shared/data")
    return replay(folder / "detections.csv", folder / "truth.csv", policy="all", **parameters)


@pytest.mark.parametrize(
    ("name", "mse"), [("mrclam6", 0.006868), ("plaza1", 1.786), ("starloc_fast", 0.04078)]
)
def test_a_public_log_with_names_is_tracked_as_well_with_no_settings(name, mse):
    assert replay_public(name).summary["mse_in_view"] <= ALLOWANCE * mse


@pytest.mark.parametrize(
    ("name", "step_period", "range_std", "bearing_std", "cutoff", "gospa"),
    [
        ("pets_first", 0.142857, 0.4, 0.005, 1, 1.152),
        ("autoferry2", 1, 5, 0.08, 30, 7.152),
        ("autoferry16", 1, 5, 0.08, 30, 23.36),
    ],
)
def test_a_public_log_with_no_names_is_tracked_as_well_with_the_manuals_settings(
    name, step_period, range_std, bearing_std, cutoff, gospa
):
    """The Autoferry logs are whole, with their cameras."""
    given = {"step_period": step_period, "range_std": range_std, "bearing_std": bearing_std}
    run = replay_public(name, gospa_cutoff=cutoff, warmup_steps=10, **given)
    assert run.summary["gospa"] <= ALLOWANCE * gospa
    assert run.summary["switches"] < 30

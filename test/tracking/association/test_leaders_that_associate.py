"""Leaders that disagree, die and restart; the budget; and the limits."""

import dataclasses
import pickle

import numpy as np
import pytest
from leader_tools import Leader

import uav_tracking
from uav_tracking.config.parameters import make_config
from uav_tracking.models.measurements import canonical
from uav_tracking.scoring.gospa import gospa
from uav_tracking.simulation.offline import steps_of
from uav_tracking.simulation.source import Simulation
from uav_tracking.tracking.association import associator, review
from uav_tracking.tracking.association.associator import Associator
from uav_tracking.tracking.budget import home_leaders
from uav_tracking.tracking.control_unit import ControlUnit
from uav_tracking.tracking.naming import Naming
from uav_tracking.tracking.tracks import Estimates

SCENE = {
    "labelled": False,
    "num_uavs": 4,
    "num_targets": 5,
    "area_width": 20,
    "area_length": 20,
    "radar_range": 30,
    "range_model": "distance",
    "heading_persistence": 0.95,
    "target_speed": 1,
    "clutter_rate": 2,
    "miss_probability": 0.1,
    "policy": "innovation",
    "budget_fraction": 0.2,
    "steps": 40,
}


def fly(lost=0.0, dead=lambda leader, step: False, new_unit_at=None, **given):
    """Separate leaders, as they are live. Returns the ids shown, and the errors, at each step."""
    config, rng = make_config(SCENE, given), np.random.default_rng(0)
    leaders, forecast, results = [Leader(config), Leader(config)], Estimates.unstarted(0), []
    unit = ControlUnit(config, forecast)
    for scans, truth in steps_of(Simulation(config)):
        alive, uplinks = [each for each in (0, 1) if not dead(each, scans.step)], []
        for index in (0, 1):
            if index not in alive:
                leaders[index] = Leader(config)
                continue
            hears = rng.random(config.num_uavs) >= lost
            if config.coordination == "independent":
                hears &= home_leaders(config) == index
            uplinks += leaders[index].choose(scans.of(hears), forecast, {index: config.live}, alive)
        assert all(len(uplink.measurements) <= uplink.budget for uplink in uplinks)
        if scans.step == new_unit_at:
            unit = ControlUnit(config, Estimates.unstarted(0))
        tracks = unit.advance(scans.step, uplinks, alive)
        forecast, shown = tracks.forecast, tracks.estimate
        score = gospa(shown.mean[shown.started], truth.position, 1)
        results.append((shown.track[shown.started].tolist(), score.missed, score.false))
    return results


@pytest.mark.parametrize(
    "trouble",
    [
        {"lost": 0.3},
        {"coordination": "independent"},
        {"dead": lambda leader, step: leader == 0 and 20 < step < 25},
        {"dead": lambda leader, step: step == 25},
        {"dead": lambda leader, step: step == 25, "coordination": "independent"},
    ],
)
def test_one_track_for_one_target_under_the_same_id(trouble):
    results = fly(**trouble)
    assert len(results[15][0]) == 5
    assert all(result == (results[15][0], 0, 0) for result in results[15:])


def test_a_new_control_unit_gets_the_tracks_back_under_their_ids():
    results = fly(new_unit_at=25, steps=32)
    assert results[31] == results[24] == (list(range(5)), 0, 0)


@pytest.mark.parametrize("coordination", ["joint", "independent"])
def test_tracks_end_with_their_targets(coordination):
    results = fly(target_lifetime=3, steps=80, coordination=coordination)
    assert len({each for shown, _, _ in results for each in shown}) > 10
    assert np.mean([false for _, _, false in results]) < 0.5


def test_a_tenth_of_the_readings_does_nearly_as_well_as_all():
    everything, tenth = (
        uav_tracking.simulate(config="clutter", policy=policy, steps=100).summary
        for policy in ("all", "innovation")
    )
    assert tenth["sent"] <= 0.1 * tenth["gathered"] + 0.1
    assert tenth["gospa"] < 1.2 * everything["gospa"] < 0.6


def test_past_its_limits_a_leader_sheds_clutter_and_says_so_once(monkeypatch, caplog):
    config = make_config(SCENE, {"steps": 25})
    calm = steps_of(Simulation(config))
    storm = steps_of(Simulation(dataclasses.replace(config, clutter_rate=60)))
    monkeypatch.setattr(associator, "MAX_DETECTIONS", 30)
    monkeypatch.setattr(associator, "MAX_TRACKS", 50)
    subject = Associator(config.air)
    for (quiet, truth), (loud, _) in zip(calm, storm, strict=True):
        found = subject.step(canonical((loud if truth.step > 15 else quiet).measurements))
        assert (found.shed > 100) == (truth.step > 15)
        assert caplog.text.count("past its limits (30 detections a scan") == (truth.step > 15)
    assert gospa(found.shown.mean, truth.position, 1).distance < 0.6


def test_memory_stays_flat_while_targets_come_and_go():
    config = make_config(SCENE, {"num_uavs": 1, "target_lifetime": 3, "steps": 600})
    leader, forecast, sizes = Leader(config), Estimates.unstarted(0), []
    unit, live = ControlUnit(config, forecast), dataclasses.replace(config.live, policy="all")
    for scans, _ in steps_of(Simulation(config)):
        uplinks = leader.choose(scans, forecast, {0: live}, [0])
        forecast = unit.advance(scans.step, uplinks, [0]).forecast
        if scans.step % 20 == 0:
            sizes.append(len(pickle.dumps((leader, unit))))
    assert forecast.track.max() > 50
    assert np.mean(sizes[22:]) < 1.2 * np.mean(sizes[12:20])


@pytest.mark.parametrize(("leaders", "elsewhere", "kept"), [(2, 0, 1), (2, 30, 0), (1, 30, 1)])
def test_a_still_target_out_of_view_gives_way_to_another_leaders_sighting(leaders, elsewhere, kept):
    config = make_config(SCENE, {"num_targets": 1, "still_fraction": 1, "clutter_rate": 0})
    naming, forecast, turn = Naming(config.air), Estimates.unstarted(0), (0, leaders)
    for scans, _ in steps_of(Simulation(config)):
        forecast = naming.step(scans.measurements, scans.step, 1, forecast, turn).estimates
    seen, nothing = forecast, scans.measurements[:0]
    for step in range(40, 46):
        forecast = naming.step(nothing, step, 1, forecast, turn).estimates
    assert (forecast.variance[0] > 10 * seen.variance[0]) == (leaders > 1)
    moved = dataclasses.replace(forecast, mean=forecast.mean + elsewhere)
    for step in (46, 47):
        tracked = naming.step(nothing, step, 1, moved, turn)
    assert len(tracked.estimates.track) == kept


@pytest.mark.parametrize(("unseen", "left"), [(0.1, 1), (30, 2)])
def test_tracks_that_take_turns_are_merged_only_while_both_are_in_view(unseen, left):
    config = make_config(SCENE, {"num_targets": 2, "clutter_rate": 0, "steps": 10})
    tracker = Associator(config.air)
    for scans, _ in steps_of(Simulation(config)):
        tracker.step(canonical(scans.measurements))
    tracks = tracker.tracks[tracker.tracks.reported]
    tracks.state.mean[1] = tracks.state.mean[0] + (0.05, 0, 0, 0)
    tracks.record[:], tracks.unseen[1] = (0b010101010101, 0b101010101010), unseen
    review.merge_alternating(tracks, tracks.estimates(), 0.1, [])
    assert (tracks.odds > 0).sum() == left

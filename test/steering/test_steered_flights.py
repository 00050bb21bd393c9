"""Flights that follow goals: their limits, what they know, and what they gain."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest

import uav_tracking
from uav_tracking.config.files import read_config
from uav_tracking.config.parameters import Config, make_config
from uav_tracking.drawing.scene import SceneBuilder
from uav_tracking.errors import InputError, RunError
from uav_tracking.messages import wire
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation
from uav_tracking.steering.airspace import SPACING, TURN_RATE, Airspace, tiles
from uav_tracking.steering.pilot import Pilot
from uav_tracking.steering.search import greedy_cover

NAMED = {"labelled": True, "clutter_rate": 0, "target_lifetime": 0}
SMALL = {"area_width": 1200, "area_length": 1500, "num_uavs": 4, "num_targets": 6} | NAMED


def scene(name="search", **values):
    return make_config(read_config(name, Config), {"flight": "search"}, values)


def fly(config, heard=lambda scans: scans, flights=None):
    """The poses (steps, UAVs, 4) and the outcomes. `flights` gives changes by step."""
    source, pilots, poses, outcomes = Simulation(config), [], [], []

    def new_pilot():
        pilots.append(Pilot(config.air, 0, config.flight))
        return pilots[-1]

    swarm = Swarm(config, new_pilot=new_pilot)
    for scans, truth in steps_of(source):
        for pilot in pilots:
            pilot.flight = (flights or {}).get(scans.step, pilot.flight)
        poses.append([source.pose(uav, scans.step) for uav in range(config.num_uavs)])
        outcomes.append(swarm.step(heard(scans), truth))
        legs = [each for uplink in outcomes[-1].uplinks for each in uplink.legs.items()]
        source.steer(scans.step, {uav: complex(leg.x, leg.y) for uav, leg in legs})
    return np.array(poses), outcomes


@pytest.mark.parametrize(
    "config",
    [
        scene(**SMALL | {"num_uavs": 9, "num_targets": 2}, steps=80),
        scene(**SMALL, coordination="radio", steps=60),
        scene(**SMALL, coordination="independent", num_leaders=2, steps=60),
        scene(**SMALL, dimensions=3, measures="range,bearing,elevation", field_of_view=2, steps=40),
        scene("survey", steps=40),
    ],
    ids=["joint", "radio", "independent", "ahead in space", "cameras"],
)
def test_uavs_keep_to_their_speed_turn_rate_share_and_spacing(config):
    poses, _ = fly(config)
    at, space = poses[..., 0] + 1j * poses[..., 1], Airspace(config, 0)
    moves, turns = np.diff(at, axis=0), np.angle(np.exp(1j * np.diff(poses[..., 2], axis=0)))
    assert np.abs(moves).max() == pytest.approx(config.uav_speed * config.step_period)
    assert np.abs(turns).max() == pytest.approx(TURN_RATE * config.step_period)
    assert np.allclose(moves, np.abs(moves) * np.exp(1j * poses[1:, :, 2]))
    for offset in at - space.shares[:, 0], space.shares[:, 1] - at:
        assert min(offset.real.min(), offset.imag.min()) >= 0
    first, second = np.triu_indices(config.num_uavs, 1)
    assert np.abs(at[:, first] - at[:, second]).min() >= SPACING * space.reach - 1e-6


def test_search_holds_more_than_lanes_and_hover():
    def in_view(flight):
        config = scene(**SMALL | {"num_uavs": 2}, radar_range=200, flight=flight, steps=250)
        poses, outcomes = fly(config)
        targets = np.array([each.truth.position for each in outcomes])
        apart = np.linalg.norm(targets[:, :, None] - poses[:, None, :, :2], axis=-1)
        return (apart.min(axis=2) < 200)[100:].mean()

    assert in_view("search") > 1.4 * max(in_view("lanes"), in_view("hover"))


def test_a_radio_flies_the_same_whatever_the_others_see():
    config = scene(**SMALL, coordination="radio", steps=40)
    alone, _ = fly(config, lambda scans: scans.of(np.arange(4) == 2))
    assert np.array_equal(alone[:, 2], fly(config)[0][:, 2])
    assert np.ptp(alone[:, 2, :2], axis=0).max() > 100


def test_the_others_cover_for_a_uav_that_falls_silent():
    config = scene(**SMALL | {"num_uavs": 2, "num_targets": 1}, target_speed=2, steps=200)
    poses, outcomes = fly(config)
    distance = np.linalg.norm(poses[99, :, :2] - outcomes[99].truth.position, axis=-1)
    keeper = int(distance.argmin())
    assert distance[keeper] < config.radar_range < distance[1 - keeper]
    poses, outcomes = fly(config, lambda s: s.of((np.arange(2) != keeper) | (s.step < 100)))
    assert list(outcomes[-1].uplinks[0].legs) == [1 - keeper]
    distance = np.linalg.norm(poses[-1, 1 - keeper, :2] - outcomes[-1].truth.position)
    assert distance < config.radar_range


def test_a_swarm_leaves_its_lanes_and_returns_without_a_jump():
    changes = {5: "search", 25: "hover", 85: "lanes"}
    poses, outcomes = fly(config := make_config({"steps": 260}), flights=changes)
    assert np.linalg.norm(np.diff(poses[..., :2], axis=0), axis=-1).max() < 0.2 + 1e-9
    assert np.allclose(poses[85, :, :2] @ (1, 1j), Airspace(config, 0).posts)
    assert np.allclose(poses[-1, :, 0], poses[0, :, 0])
    builder = SceneBuilder(Simulation(config).run_info)
    for step, layer, absent in (4, "lanes", "next_legs"), (20, "next_legs", "lanes"):
        builder.add(outcomes[step])
        shapes = builder.scene({}).shapes
        assert len(shapes[layer]) == 10 and absent not in shapes
    uplink = outcomes[20].uplinks[1]
    assert wire.read_uplink(wire.uplink_cloud(uplink, config), 1, config)[0].legs == uplink.legs


def test_greedy_gains_half_of_the_best_and_mostly_more():
    rng, ratios = np.random.default_rng(0), []
    for _ in range(30):
        covers, worth = rng.random((3, 4, 2, 9)) < 0.3, rng.random((2, 9))
        gains = {
            picks: worth[covers[range(3), picks].any(axis=0)].sum()
            for picks in itertools.product(range(4), repeat=3)
        }
        picks = greedy_cover(list(covers), [np.arange(9)] * 3, worth)
        ratios.append(gains[tuple(picks)] / max(gains.values()))
    assert min(ratios) >= 0.5 and np.mean(ratios) > 0.96


@pytest.mark.parametrize("count", [1, 5, 12])
def test_tiles_share_the_area_evenly(count):
    low, high = tiles(count, np.array((1 + 1j, 3 + 4j))).T
    assert np.allclose((high - low).real * (high - low).imag, 6 / count)
    probes = 1 + 1j + np.random.default_rng(0).random((200, 1, 2)) @ (2, 3j)
    inside = [np.minimum(each.real, each.imag) > 0 for each in (probes - low, high - probes)]
    assert (np.logical_and(*inside).sum(axis=1) == 1).all()


def test_the_manual_s_flight_runs_by_name_and_as_a_function(tmp_path, monkeypatch):
    page = (Path(__file__).resolve().parents[2] / "docs/flight.md").read_text("utf-8")
    code, names = re.search(r"```python\n(.*?)```", page, re.S)[1], {}
    (tmp_path / "my_flight.py").write_text(code)
    monkeypatch.syspath_prepend(tmp_path)
    exec(code, names)
    named, given, hover = (
        uav_tracking.simulate(config="search", flight=flight, steps=20).tracks
        for flight in ("my_flight:circle", names["circle"], "hover")
    )
    assert np.array_equal(named, given) and not np.array_equal(named, hover)


def test_a_study_flies_each_policy_and_flight_by_itself():
    values, flights = {"config": "search", "steps": 25, "warmup_steps": 5}, ["Hover", "search"]
    sweep = {"flight": flights}
    rows = uav_tracking.compare("fused,all", instances=1, jobs=1, sweep=sweep, **values | NAMED)
    assert [row["flight"] for row in rows] == ["hover", "hover", "search", "search"]
    alone = uav_tracking.simulate(flight="search", policy="all", **values | NAMED).summary
    assert rows[3]["gathered"] == pytest.approx(alone["gathered"]) != rows[1]["gathered"]


@pytest.mark.parametrize(
    ("values", "error", "words"),
    [
        ({"flight": "serch"}, InputError, "did you mean search"),
        ({"flight": "absent:function"}, InputError, "cannot load flight absent:function"),
        ({"flight": "search", "uav_speed": 0}, InputError, "needs a uav_speed"),
        ({"flight": "hover", "coordination": "nearby"}, InputError, "nearby needs lanes"),
        ({"flight": lambda now: now.position[1:]}, RunError, "for each of the 10 UAVs"),
        ({"flight": lambda now: now.position * np.nan}, RunError, "a finite x and y"),
        ({"flight": lambda now: now.truth}, RunError, "failed: AttributeError"),
    ],
)
def test_a_flight_that_cannot_be_flown_is_refused(values, error, words):
    with pytest.raises(error, match=words):
        uav_tracking.simulate(steps=2, **values)

"""The ground makes one honest track of each target from drones that do not hear each other."""

import numpy as np
import pytest
from radio_tools import Drone, Listener, nearest

from uav_tracking.config.parameters import make_config
from uav_tracking.models.plane import Plane
from uav_tracking.scoring.metrics import Tally
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation
from uav_tracking.tracking.fusion import combining
from uav_tracking.tracking.fusion.sources import Predicted
from uav_tracking.tracking.tracks import LastSeen, Searched


def test_the_combination_is_generalized_least_squares(monkeypatch):
    monkeypatch.setattr(combining, "CORRELATION", 0.0)
    rng, group, sender = np.random.default_rng(0), np.array([0, 1, 0, 1, 2, 1]), np.arange(6) // 2
    roots, gnss = rng.normal(size=(6, 3, 3)), np.array([[4.0, 4, 9], [1, 1, 0], [0, 0, 0]])[sender]
    covariance = roots @ roots.swapaxes(1, 2) + np.eye(3)
    mean, zeros = 0.1 * rng.normal(size=(6, 3)) + 100 * group[:, None], np.zeros(6)
    sources = Predicted(sender, mean, 0 * mean, covariance, zeros, zeros, gnss)
    found = combining.combined(sources, group, np.arange(3))

    noise = np.kron(sender[:, None] == sender, np.eye(3)) * gnss.ravel()
    noise += np.einsum("nij,nm->nimj", covariance, np.eye(6)).reshape(18, 18)
    design = np.kron(np.eye(3)[group], np.eye(3))
    spread = np.linalg.inv(design.T @ np.linalg.solve(noise, design))
    assert found.mean.ravel() == pytest.approx(
        spread @ design.T @ np.linalg.solve(noise, mean.ravel())
    )
    assert found.covariance == pytest.approx(np.einsum("ninj->nij", spread.reshape(3, 3, 3, 3)))


def test_crossing_ellipses_beat_both_and_repeats_add_nothing():
    ground, a, b, variances = Listener(), Drone(1), Drone(2), []
    for step in range(6):
        sent = a.send(step, {0: (1, 0)}, covariance=np.diag([4, 0.04]), growth=1)
        sent += b.send(step, {5: (0, 1)}, covariance=np.diag([0.04, 4]), growth=1)
        tracks = ground.step(step, sent, sent).estimate
        assert tracks.track.tolist() == [0] and tracks.mean[0] == pytest.approx((0, 0), abs=0.06)
        variances.append(tracks.variance[0])
    assert 0.08 < min(variances) == max(variances) < 0.13


def test_targets_closer_than_the_gnss_error_are_told_apart_by_their_pattern():
    places = np.array([(0, 0), (2.5, 0), (1, 4), (9, 1)])
    ground, a, b = Listener(), Drone(1, gnss_std=3), Drone(2, gnss_std=3)
    for step in range(4):  # The second drone's first target lies on the first drone's second.
        own = a.send(step, dict(enumerate(places - (1.25, 0))))
        tracks = ground.step(step, own, b.send(step, dict(enumerate(places[:3] - (-1.25, 0)))))
        assert nearest(tracks, places) == tracks.estimate.track.tolist() == [0, 1, 2, 3]
    assert tracks.estimate.mean == pytest.approx(places, abs=0.15)
    assert tracks.estimate.variance == pytest.approx(9, rel=0.25)  # Half of one drone's.


def test_a_person_does_not_join_a_car():
    ground, a, b = Listener(), Drone(1), Drone(2)
    a.link.describe(0, None, ("person", "Lkw, groß"))
    b.link.describe(0, None, ("Lkw, groß", "person"))
    own = a.send(0, {0: (0, 0), 1: (50, 0)}, classes={0: 0, 1: 0})
    tracks = ground.step(0, own, b.send(0, {0: (0, 0), 1: (50, 0)}, classes={0: 0, 1: 1}))
    names = sorted(ground.ground.classes[each] for each in tracks.classes.values())
    assert names == ["Lkw, groß", "person", "person"] and len(tracks.estimate.track) == 3


def test_an_id_stays_with_its_target_through_a_handover_and_a_reboot():
    ground, a, b, again = Listener(), Drone(1), Drone(2), Drone(2, epoch=9)
    again.link.describe(12.0, None)
    for step in range(30):
        one, two = (step, 0), (step, 6)
        sent = a.send(step, {0: one, 1: two}, velocity=(1, 0)) if step < 5 else []
        if 3 <= step < 10:
            sent += b.send(step, {0: two, 1: one}, velocity=(1, 0))
        if step >= 12:
            sent += again.send(step - 12, {0: one, 1: two}, velocity=(1, 0))
        tracks = ground.step(step, sent)
        assert nearest(tracks, (one, two)) == tracks.estimate.track.tolist() == [0, 1]
        assert not tracks.last_seen


def test_of_two_targets_that_were_taken_for_one_the_first_keeps_the_id():
    ground, a, b = Listener(), Drone(2), Drone(1)
    for step in range(8):
        own, other = a.send(step, {7: (0, 0)}), {0: (2 * max(step - 3, 0), 0)}
        tracks = ground.step(step, own, b.send(step, other) if step > 1 else [])
        assert nearest(tracks, [(0, 0)]) == [0]
    assert tracks.estimate.track.tolist() == [0, 1]


@pytest.mark.parametrize("is_remembered", [False, True])
def test_a_stale_target_does_not_double_one_that_has_walked_on(is_remembered):
    ground, a, b = Listener(), Drone(1), Drone(2)
    seen = LastSeen(np.array([0]), np.zeros((1, 2)), np.array([1]))
    for step in range(16):
        if step > 2 and is_remembered:
            sent = a.send(step, {}, ended=(0,) * (step == 3), last_seen=seen)
        else:
            sent = a.send(step, {0: (0, 0)}, coasting=step > 2)
        place = (max(step - 9, 0), 0)
        tracks = ground.step(step, sent, b.send(step, {4: place}) if step > 6 else [])
        assert [*tracks.estimate.track, *tracks.last_seen.track] == [0]
    assert tracks.estimate.mean[0] == pytest.approx(place, abs=0.1)


@pytest.mark.parametrize(("chance", "stays"), [(0.99, False), (0.5, True)])
def test_a_coasting_track_that_another_drone_does_not_find_becomes_last_seen(chance, stays):
    ground, a, b = Listener(), Drone(1), Drone(2)
    b.link.pose, searched = (5, 5, 50, 0), Searched((-40, -40), 5, np.full((16, 16), chance))
    for step in range(8):
        own = a.send(step, {0: (0, 0)}, coasting=step > 0)
        tracks = ground.step(step, own, b.send(step, {}, searched=searched))
    assert (len(tracks.estimate.track), len(tracks.last_seen)) == (stays, not stays)


def test_a_silent_drones_track_grows_vague_then_is_last_seen_and_comes_back():
    ground, drone, states = Listener(), Drone(1), []
    for step in range(45):
        sent = drone.send(step, {0: (0, 0), 1: (9, 0)} if step < 9 else {0: (0, 0)}, growth=1)
        states.append(ground.step(step, sent * (not 3 <= step < 25)))
    assert states[6].estimate.variance[0] > 10 * states[2].estimate.variance[0]
    assert not len(states[24].estimate.track) and states[24].last_seen.step.tolist() == [2, 2]
    # The end of the second track was never heard.
    assert states[-1].estimate.track.tolist() == [0] and not states[-1].last_seen


def test_a_late_report_neither_moves_a_track_back_nor_revives_it():
    ground, drone = Listener(), Drone(1)
    sent = [drone.send(step, {0: (step, 0), 1: (step, 9)}) for step in range(3)]
    ground.step(3, sent[0], sent[2], drone.send(3, {0: (3, 0)}, ended=(1,)))
    assert ground.step(4, sent[1]).estimate.mean.tolist() == [pytest.approx((3, 0), abs=0.05)]


def test_a_drones_first_pose_may_come_in_a_late_bulletin():
    ground, drone = Listener(0.1), Drone(1, step_period=0.1)
    sent = [drone.send(step, {0: (step, 0)}) for step in range(5)]
    drone.link.pose = 1, 2, 30, 0
    sent += [drone.send(step, {0: (step, 0)}) for step in range(5, 16)]
    ground.step(15, *sent[:5], sent[15])
    assert ground.step(16, *sent[5:15]).estimate.track.tolist() == [0]


def test_drones_with_their_own_origins_steps_and_dimensions_meet_on_the_earth():
    origins, target = [Plane(70.0, 179.9), Plane(70.2, -179.5)], (70.1, -179.8)
    ground, sent = Listener(start_time=1e9), []
    for number, (plane, size, period) in enumerate(zip(origins, (2, 3), (1, 0.25), strict=True)):
        drone = Drone(number + 1, dimensions=size, step_period=period)
        drone.link.describe(1e9 - 5, (plane.latitude, plane.longitude), height=100 + 30 * number)
        place, ahead = (np.ravel(plane.to_metres(target[0] + d, target[1])) for d in (0, 1e-4))
        more = size - 2
        motion = {"velocity": (*(ahead - place), *[0] * more), "std": 0.05}
        sent += drone.send(int(5 / period), {0: (*place, *[-29] * more)}, **motion)
    (x, y, z), *others = ground.step(1, sent).estimate.mean
    assert not others and z == pytest.approx(1, abs=0.05) and ground.ground.origin == (70.0, 179.9)
    assert (x, y) == pytest.approx(np.ravel(origins[0].to_metres(70.1001, -179.8)), abs=0.03)


SCENE = {
    "coordination": "radio",
    "link_rate": 2400,
    "num_uavs": 3,
    "num_targets": 4,
    "steps": 50,
    "labelled": False,
    "range_model": "distance",
    "area_width": 30,
    "area_length": 30,
    "radar_range": 60,
    "heading_persistence": 0.95,
    "target_speed": 1,
    "gospa_cutoff": 4,
}


@pytest.mark.parametrize(
    "values",
    [
        {"link_loss": 0.3, "link_delay": 0.25},
        {"gnss_std": 1.0},
        {"policy": "linearized", "link_rate": 4800},
    ],
)
def test_a_swarm_holds_each_target_once_and_honestly(values):
    config = make_config(SCENE, values)
    swarm, tally = Swarm(config), Tally(config.num_targets, 20)
    for scans, truth in steps_of(Simulation(config)):
        tally.add(swarm.step(scans, truth))
    assert tally.mean("missed") + tally.mean("false") < 0.3 and not tally.mean("switches")
    assert 0.3 < tally.mean("nees") < 3.5
    assert tally.bits_per_second(config.step_period) <= config.link_rate

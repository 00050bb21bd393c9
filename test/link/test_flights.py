"""One ground station through second flights, restarts, slow radios and second senders."""

import dataclasses
import random

import numpy as np
import pytest
from link_tools import KEY, flight, received, same
from station_tools import STILL, Bench, still

from uav_tracking.config.parameters import make_config
from uav_tracking.link.frames import Framing
from uav_tracking.link.packet import Packet, Sync, encode
from uav_tracking.link.receiver import Receiver
from uav_tracking.link.units import Units
from uav_tracking.pipeline.air import Air
from uav_tracking.pipeline.sender import Sender
from uav_tracking.pipeline.station import Station
from uav_tracking.simulation.offline import steps_of
from uav_tracking.simulation.source import Simulation
from uav_tracking.studies.mismatch import explain


def of_leader(config, frames, leader):
    receiver = Receiver(config, KEY if config.link_signed else None)
    return [[each for each in step if receiver.decoded(each).leader == leader] for step in frames]


@pytest.mark.parametrize(("late_at", "late_step"), [(23, 79), (25.1, 76), (26, 79), (36, 72)])
def test_a_late_packet_of_the_first_flight_does_not_hold_up_the_second(late_at, late_step):
    (config, first, _), (_, second, targets) = still(1), still(2)
    bench = Bench(config)
    bench.send([[] if step == late_step else each for step, each in enumerate(first)], 0)
    bench.send([first[late_step]], late_at)
    bench.send(second[:60], 25)
    assert bench.run(45).steps()[2] == list(range(60)) and bench.holds(targets)
    assert bench.has_said("new flight") and bench.longest_move() < 1


@pytest.mark.parametrize("pause", [0.5, 5])
def test_a_second_flight_may_begin_with_a_leader_not_heard_before(pause):
    (config, first, _), (_, second, targets) = still(1), still(2)
    bench = Bench(config)
    bench.send(of_leader(config, first[:30], 0), 0)
    bench.send([step[::-1] for step in second[:40]], 7.5 + pause)
    assert bench.run(30).steps() == {1: list(range(30)), 2: list(range(40))}
    assert bench.holds(targets)


@pytest.mark.parametrize("first_heard", [22, 27, 50])
def test_a_second_flight_first_heard_at_a_later_step_is_kept_apart(first_heard):
    (config, first, _), (_, second, targets) = still(1), still(2)
    bench = Bench(config)
    bench.send(first[:20], 0)
    bench.send(second[first_heard:], 8 + first_heard * config.step_period)
    steps = bench.run(40).steps()
    assert steps[1] == list(range(20)) and steps[2][-1] == 79
    assert bench.holds(targets) and bench.longest_move() < 1


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("pace", [0.01, 0.25])
def test_a_second_flight_that_soon_passes_the_first_one_is_not_taken_for_it(seed, pace):
    (config, first, _), (_, second, targets) = still(1), still(seed)
    bench = Bench(config)
    bench.send(first[:6], 0, period=pace)
    bench.send(first[6:7], 4)
    bench.send(second[:20], 4.1, period=pace)
    assert bench.run(20).steps() == {1: list(range(7)), 2: list(range(20))} and bench.holds(targets)


def test_the_same_simulation_run_again_is_a_new_flight():
    config, frames, targets = still(1)
    bench = Bench(config)
    bench.send(frames[:30], 0)
    bench.send(frames[:30], 8)
    assert bench.run(20).steps() == {1: list(range(30)), 2: list(range(30))}
    assert bench.holds(targets) and bench.counts["repeated"] == 0


@pytest.mark.parametrize("pace", [0.02, 0.25, 1.0])
def test_an_outage_or_a_pause_at_any_pace_is_no_new_flight(pace):
    config, frames, targets = still(1)
    bench = Bench(config)
    bench.send([*frames[:20], *[[]] * 20, *frames[40:60]], 0, period=pace)
    bench.send(frames[60:], 60 * pace + 100, period=pace)
    assert bench.run(200).steps() == {1: list(range(80))} and bench.holds(targets)
    assert len({track for place in range(80) for track in bench.tracks(place)}) == 3


@pytest.mark.parametrize("repeated", [[0], [16], [0, 4, 8, 12], range(10, 20)])
def test_repeats_after_an_outage_are_counted_and_move_nothing(repeated):
    config, frames, _ = still(1)
    clean, bench = Bench(config), Bench(config)
    for each in (clean, bench):
        each.send([*frames[:20], *[[]] * 14, *frames[34:50]], 0)
    again = [frame for step in repeated for frame in frames[step]]
    bench.send([again], 8)
    assert bench.run(20).steps() == clean.run(20).steps()
    assert bench.counts - clean.counts == {"repeated": len(again)}
    assert all(str(bench.tracks(place)) == str(clean.tracks(place)) for place in range(50))


def test_a_second_link_with_the_same_packets_mends_the_first_one():
    config, frames, targets = still(1)
    for delay, begin in ((0.01, 0), (-0.3, 12), (4, 0)):
        bench, rng = Bench(config), random.Random(1)
        bench.send([[each for each in step if rng.random() > 0.2] for step in frames], 0, "near")
        bench.send(frames[begin:], begin / 4 + delay, "far")
        assert list(bench.run(40).steps()) == [1] and bench.holds(targets)
        assert not bench.has_said("two senders")
        assert delay > 1 or bench.counts["accepted"] >= 0.95 * sum(map(len, frames))


def test_a_slow_radio_is_used_and_one_that_is_too_slow_is_counted_as_late():
    config, frames, targets = still(1, steps=40)
    bench, slow = Bench(config), of_leader(config, frames, 1)
    bench.send(of_leader(config, frames, 0), 0)
    bench.send(slow, 4)
    assert (
        bench.run(9.9).steps().keys() == {1} and bench.holds(targets) and not bench.counts["late"]
    )
    assert any(up.leader == 1 for each in bench.heard for up in each.outcome.uplinks)

    config, frames, _ = still(1, steps=120, step_period=0.1)
    bench = Bench(config)
    bench.send(of_leader(config, frames, 0), 0)
    bench.send(of_leader(config, frames[:40], 1), 8)
    assert bench.run(12).counts["late"] == 40 and bench.counts["accepted"] == 120
    assert bench.has_said("leader_1 has not been heard") and bench.has_said("heard 8 s late")


def test_a_leader_that_falls_silent_is_named_and_its_link_measured():
    config, frames, _ = still(1, steps=120, step_period=0.1)
    bench, lossy = Bench(config), of_leader(config, frames[:60], 1)
    bench.send(of_leader(config, frames, 0), 0)
    bench.send([step * (place % 4 != 2) for place, step in enumerate(lossy)], 0)
    assert bench.run(5.95).listener.links()[1].loss == 0.25 and not bench.said
    sound, silent = bench.run(11.95).listener.links().values()
    assert bench.said == ["leader_1 is not heard"] and silent.silence == pytest.approx(6.05)
    bits = 8 * sum(len(step[0]) for step in frames[20:])
    assert sound == ("leader_0", pytest.approx(bits / 10), 0, pytest.approx(0.05))


@pytest.mark.parametrize(("key", "policy"), [(None, "fused"), (KEY, "quadratic")])
def test_no_id_passes_to_another_target_when_a_lone_leader_restarts(key, policy):
    scene = STILL | {"num_leaders": 1, "policy": policy, "steps": 20, "seed": 1}
    config, before, (targets, *_) = flight(key, 100, **scene)
    air, sender, after = Air(config.air), Sender(config, key, 107), []
    for scans, _ in steps_of(Simulation(dataclasses.replace(config, steps=48))):
        if scans.step >= 28:  # It finds the targets in another order.
            rows = scans.measurements
            ranges = rows[rows["kind"] == 0]
            hidden = ranges[ranges["value"] <= np.median(ranges["value"])]
            keys = [rows["sensor"] * 1000 + rows["reading"], hidden["sensor"] * 1000]
            shown = ~np.isin(keys[0], keys[1] + hidden["reading"]) | (scans.step > 36)
            (sent,) = air.step(
                dataclasses.replace(scans, measurements=rows[shown]), {0: config.live}, sender
            )
            sender.hear(scans.step, [sent.frame])
            after.append([sent.frame.data] * bool(sent.frame.data))
    bench, plain = Bench(config, key), Bench(config, key)
    bench.send([*before, *[[]] * 8, *after], 0)
    plain.send(after, 0)
    assert list(bench.run(20).steps()) == [1] and bench.holds(targets) and bench.longest_move() < 2
    old, new = bench.tracks(19), plain.run(20).tracks()
    assert any(np.linalg.norm(old[track] - at) > 5 for track, at in new.items() if track in old)


@pytest.mark.parametrize("first_heard", [0, 8, 9, 40])
@pytest.mark.parametrize("key", [None, KEY])
def test_two_swarms_with_one_leader_number_are_both_tracked_and_named(first_heard, key):
    (config, first, ours), (_, second, theirs) = (
        still(seed, key, 100 + seed, num_leaders=1) for seed in (1, 2)
    )
    bench = Bench(config, key)
    bench.send(first, 0, "here")
    bench.send(second[first_heard:], 2.1, "there")
    assert list(bench.run(10).steps()) == [1] and bench.holds(np.vstack((ours, theirs)))
    assert bench.has_said("two senders call themselves leader_0 (here and there)")
    assert bench.longest_move() < 1


@pytest.mark.parametrize("replayed_at", [2, 5, 12])
def test_a_signed_earlier_flight_of_a_leader_that_is_out_of_range_is_refused(replayed_at):
    (config, earlier, _), (_, frames, _) = still(1, KEY, 1000), still(2, KEY, 1030)
    clean, bench = Bench(config, KEY), Bench(config, KEY)
    for each in (clean, bench):
        each.send(of_leader(config, frames[:40], 0), 0)
    bench.send(of_leader(config, earlier, 1)[8:], replayed_at)
    assert bench.run(40).steps() == clean.run(40).steps()
    assert bench.counts["accepted"] == clean.counts["accepted"] and bench.has_said("refusing")


def test_foreign_bytes_between_frames_cost_none():
    config, frames, _ = flight()
    sentence = b"$GPGGA,123519,4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,*47\r\n"
    rng, noisy = random.Random(2), []
    for step in frames:
        line = b"".join(rng.choice((sentence, rng.randbytes(40), b"")) + each for each in step)
        noisy.append([each + b"\0" for each in line.split(b"\0") if each])
    station = Station(config, None)
    clean, dirty = received(config, frames), received(config, noisy, station=station)
    assert station.counts["accepted"] == 120 and all(same(clean[i], dirty[i]) for i in clean)


@pytest.mark.parametrize(
    ("theirs", "named"),
    [
        ({"sensors": "a,b,c"}, "sensors:= with 3 names"),
        ({"step_period": 0.5}, "step_period:=0.5"),
        ({"labelled": False, "motion_model": "imm", "range_std": 0.123}, "same sensors, "),
    ],
)
def test_what_differs_in_a_senders_config_is_named(theirs, named):
    frame = Framing(None).frame(
        encode(Packet(0, 0, 0, Sync("fused")), Units(make_config(theirs))), ()
    )
    station = Station(make_config(), None)
    station.hear(frame, 0.0)
    said = explain([{}], Framing(None), station.mismatched)
    assert named in said and ("probably" in said) == (len(theirs) == 1)

"""A ground station that is told nothing, and drones that come and go with clocks of their own."""

import numpy as np
import pytest
from link_tools import KEY
from pyproj import Geod
from station_tools import NOW, ORIGIN, Bench, drone, first, still, targets_of

from uav_tracking.config.parameters import make_config

ONE, TWO = targets_of(1), targets_of(2)
BOTH = np.vstack((ONE, TWO))


def station(key=None):
    return Bench(make_config({"step_period": 0.5, "link_signed": bool(key)}), key)


def last_time(bench):
    return bench.heard[-1].run_info.time_of(bench.heard[-1].outcome.tracks.step)


def test_drones_with_their_own_origins_and_steps_join_late_and_leave():
    bench, far = station(), Geod(ellps="WGS84").fwd(*ORIGIN[::-1], 0, 500)[1::-1]
    theirs = np.vstack((ONE[:1], TWO)) - (0, 500)
    bench.send(first(drone(3, ONE, NOW), 20), NOW, period=0.5)
    bench.send(
        first(drone(250, theirs, NOW + 2, origin=far, period=0.2), 120)[13:], NOW + 4.6, period=0.2
    )
    assert bench.run(NOW + 9.9).holds(BOTH) and last_time(bench) == pytest.approx(
        NOW + 9.5, abs=0.5
    )
    assert [link.name for link in bench.heard[-1].outcome.links.values()] == [
        "drone 3",
        "drone 250",
    ]
    assert bench.heard[-1].run_info.origin == ORIGIN and bench.counts["damaged"] == 0
    assert bench.run(NOW + 25).holds(np.vstack((ONE[:1], TWO))) and bench.has_said("drone 3 is not")
    assert len(bench.heard[-1].outcome.tracks.last_seen) == 2 and list(bench.steps()) == [1]


@pytest.mark.parametrize("error", [-3600, 45, -NOW])
def test_a_drone_whose_clock_is_wrong_is_named_and_tracked(error):
    bench = station()
    bench.send(first(drone(1, ONE, NOW), 24), NOW)
    bench.send(first(drone(2, TWO, NOW + 1 + error), 22), NOW + 1)
    assert bench.run(NOW + 12).holds(BOTH) and last_time(bench) == pytest.approx(
        NOW + 11.5, abs=0.6
    )
    assert bench.has_said("the clock of drone 2 is") and not bench.counts["late"]


def test_a_simulation_gets_the_stations_time_and_its_second_run_is_a_new_flight():
    bench = station()
    for number, targets in ((1, ONE), (2, TWO)):
        bench.send(first(drone(number, targets, 0), 8), NOW)
    assert bench.run(NOW + 6).holds(BOTH) and last_time(bench) == NOW + 3.5
    bench.send(first(drone(1, TWO, 0, origin=None), 8), NOW + 8)
    assert bench.run(NOW + 20).holds(TWO) and list(bench.steps()) == [1, 2]


def test_a_signed_recording_of_a_drone_that_is_out_of_range_is_refused():
    bench = station(KEY)
    bench.send(first(drone(1, ONE, NOW, KEY), 12), NOW)
    for start in (NOW + 2, NOW + 20):
        bench.send(first(drone(2, TWO, NOW - 100, KEY), 16), start)
    assert bench.run(NOW + 40).holds(ONE) and last_time(bench) == NOW + 5.5
    assert bench.has_said("refusing packets of drone 2")


def test_two_drones_with_one_number_are_named_and_a_reboot_is_not():
    bench = station()
    bench.send(first(drone(3, ONE, NOW), 8), NOW, "here")
    bench.send(first(drone(3, ONE, NOW + 5, order=(2, 0, 1)), 30), NOW + 5, "here")
    assert bench.run(NOW + 13).holds(ONE) and not bench.has_said("two senders")
    bench.send(first(drone(3, TWO, NOW + 13), 14), NOW + 13.1, "there")
    assert bench.run(NOW + 20).holds(BOTH) and bench.longest_move() < 1
    assert bench.has_said("two senders call themselves drone 3 (here and there)")


def test_a_slow_radio_a_backlog_and_a_drone_without_a_fix_are_named():
    bench = station()
    bench.send(first(drone(1, ONE, NOW), 20), NOW)
    bench.send(first(drone(2, TWO, NOW, origin=None), 12), NOW + 4)
    assert bench.run(NOW + 9.9).holds(BOTH) and bench.has_said("drone 2 is heard 4 s after")
    assert bench.has_said("drone 2 has no GNSS fix")
    bench = station()
    bench.send(first(drone(1, ONE, NOW), 20), NOW, period=1.2)
    assert bench.run(NOW + 30).has_said("its radio may carry less than its link_rate")


def test_a_swarm_and_drones_are_never_blended():
    config, frames, _ = still(1)
    bench = Bench(config)
    bench.send(frames[:24], NOW)
    bench.send(first(drone(1, TWO, NOW + 1), 24), NOW + 1, period=0.5)
    assert bench.run(NOW + 6).holds(ONE) and bench.has_said("only those that came first")
    assert bench.run(NOW + 20).holds(TWO) and list(bench.steps()) == [1, 2]


def test_foreign_bytes_between_bulletins_cost_none():
    bench, steps = station(), first(drone(1, ONE, NOW), 12)
    bench.send([[b"$GPVTG,054.7,T,034.4,M*48\r\n" + each for each in step] for step in steps], NOW)
    assert bench.run(NOW + 9).counts["accepted"] == sum(map(len, steps)) and bench.holds(ONE)


def test_a_straggler_in_a_long_silence_neither_freshens_the_picture_nor_sets_the_clock():
    bench, ours, theirs = station(), first(drone(1, ONE, NOW), 12), first(drone(2, TWO, NOW), 100)
    bench.send([*ours[:8], *[[]] * 72, ours[8] + ours[9]], NOW)
    bench.send([*theirs[:8], *[[]] * 73, *theirs[81:]], NOW)
    assert bench.run(NOW + 40.4).listener.links()[0].silence > 35 and last_time(bench) < NOW + 4
    assert bench.run(NOW + 50).holds(TWO) and last_time(bench) == NOW + 49.5
    assert not bench.has_said("clock")

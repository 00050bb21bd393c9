"""Whatever flights, restarts, outages, repeats and delays come, no frozen picture looks live."""

import itertools
import os

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)
from link_tools import KEY
from station_tools import NOW, STILL, Bench, drone, swarm, targets_of

from uav_tracking.config.parameters import make_config

EXAMPLES = int(os.environ.get("UAV_TRACKING_EXAMPLES", 8))
PERIOD, RECOVERY = 0.5, 11
"""In s: the step, and the good reception after which the picture must be right."""


class Flights(RuleBasedStateMachine):
    version = 1

    @initialize(key=st.sampled_from([None, KEY]), senders=st.integers(1, 2))
    def switch_on(self, key, senders):
        values = {"link_signed": bool(key), "num_leaders": senders, "step_period": PERIOD}
        self.config, self.key = make_config(STILL | values), key
        self.bench, self.now, self.flights = Bench(self.config, key), NOW, 0
        self.delivered, self.lost, self.checked, self.began, self.stepped = [], [], 0, {}, NOW
        self.take_off(0)

    def boot(self, order):
        if self.version == 1:
            epoch = int(self.now)
            return swarm(self.config, self.targets, self.key, epoch, order, self.step)
        numbers = range(1, self.config.num_leaders + 1)
        each = [drone(number, self.targets, self.now, self.key, order) for number in numbers]
        return (list(itertools.chain(*frames)) for frames in zip(*each, strict=True))

    def wait(self, seconds):
        self.now += seconds
        count = len(self.bench.heard)
        if len(self.bench.run(self.now).heard) > count:
            self.stepped = self.now

    @precondition(lambda self: self.flights < 5)
    @rule(pause=st.sampled_from([3, 8, 40, 700]))
    def take_off(self, pause):
        self.wait(pause)
        self.flights, self.step = self.flights + 1, 0
        self.targets = targets_of(self.flights)
        self.frames = self.boot((0, 1, 2))

    @rule(order=st.permutations([0, 1, 2]), steps=st.sampled_from([4, 12]))
    def restart(self, order, steps):
        self.wait(steps * PERIOD)
        self.step += steps
        self.frames = self.boot(order)

    @rule(
        steps=st.sampled_from([1, 3, 8]),
        delays=st.lists(st.sampled_from([0, 0, 0, 0.3, 1.2, None]), min_size=1, max_size=5),
    )
    def fly(self, steps, delays):
        """The `delays` apply to the frames in turn, and None loses one."""
        delays = itertools.cycle(delays)
        for frames in itertools.islice(self.frames, steps):
            for frame, delay in zip(frames, delays, strict=False):
                (self.lost if delay is None else self.delivered).append(frame)
                if delay is not None:
                    self.bench.send([[frame]], self.now + delay)
            self.step += 1
            self.wait(PERIOD)

    @rule(steps=st.sampled_from([2, 7, 40]))
    def lose_the_link(self, steps):
        self.fly(steps, [None])

    @rule(place=st.integers(0, 1000), count=st.integers(1, 4), is_repeat=st.booleans())
    def hear_old_packets(self, place, count, is_repeat):
        if old := self.delivered if is_repeat else self.lost:
            self.bench.send([old[-1 - place % len(old) :][:count]], self.now)
            self.wait(0.01)

    @rule()
    def recover(self):
        self.fly(int(RECOVERY / PERIOD), [0])
        latest = self.bench.heard[-1]
        assert self.bench.holds(self.targets) and self.now - self.stepped <= 2 * PERIOD
        time = latest.run_info.time_of(latest.outcome.tracks.step)
        assert time == pytest.approx(self.now if self.version == 2 else self.step * PERIOD, abs=1.6)
        assert min(link.silence for link in self.bench.listener.links().values()) <= 2 * PERIOD

    @invariant()
    def time_runs_on_and_no_id_changes_its_target(self):
        heard = self.bench.heard
        for place in range(self.checked, len(heard)):
            flight, step = heard[place].flight, heard[place].outcome.tracks.step
            before = heard[place - 1]
            assert not place or (flight, step) > (before.flight, before.outcome.tracks.step)
            for track, at in self.bench.tracks(place).items():
                assert abs(self.began.setdefault((flight, track), at) - at).max() < 1
        self.checked = len(heard)

    def teardown(self):
        if hasattr(self, "bench"):
            self.recover()
            self.time_runs_on_and_no_id_changes_its_target()
            self.wait(10)
            assert min(link.silence for link in self.bench.listener.links().values()) >= 9


@pytest.mark.parametrize("version", [1, 2])
def test_the_station_follows_the_present_flight(version):
    machine = seed(version)(type("Flights", (Flights,), {"version": version}))
    options = {"database": None, "deadline": None, "suppress_health_check": list(HealthCheck)}
    options["phases"] = [Phase.generate]  # Shrinking would take minutes.
    run_state_machine_as_test(
        machine, settings=settings(max_examples=EXAMPLES, stateful_step_count=12, **options)
    )

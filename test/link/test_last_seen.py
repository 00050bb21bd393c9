"""Last-seen targets on their way from the leaders' tables to the control unit, on every link."""

import dataclasses

import numpy as np
import pytest

from uav_tracking.config.parameters import make_config
from uav_tracking.link.channel import Channel
from uav_tracking.link.packet import decode
from uav_tracking.link.readings import Fixes
from uav_tracking.link.receiver import Receiver
from uav_tracking.models.measurements import BEARING, MEASUREMENT, RANGE, join
from uav_tracking.pipeline.ground import Ground
from uav_tracking.pipeline.link import CountedLink
from uav_tracking.pipeline.sender import Sender
from uav_tracking.pipeline.station import Station
from uav_tracking.tracking.chooser import Chooser
from uav_tracking.tracking.policies.registry import load_policy
from uav_tracking.tracking.tracks import Estimates, LastSeen, Scans, Tracked

PLACES = np.array([(100.0, 150.0), (320.0, 40.0), (250.0, 380.0), (60.0, 300.0)])
SCENE = {"labelled": False, "area_width": 400, "area_length": 400, "radar_range": 300}
SCENE |= {"range_model": "distance", "range_std": 1, "step_period": 1, "num_uavs": 2}
LINKS = {
    "counted": {"policy": "all"},
    "measurements": {"policy": "quadratic", "link_rate": 1200},
    "fused": {"policy": "fused", "link_rate": 1200},
}
on_every_link = pytest.mark.parametrize("link", LINKS)


def table(step, states, before):
    """`states` has a letter for each target: tracked, remembered since step 1, or given up."""
    live, kept = (np.flatnonzero([each == letter for each in states]) for letter in "tr")
    rows = []
    for sensor, track in ((sensor, track) for sensor in (0, 1) for track in live):
        x, y = PLACES[track] - (400 * sensor, 0)
        for kind, value, std in ((RANGE, np.hypot(x, y), 1), (BEARING, np.arctan2(y, x), 0.01)):
            rows.append((sensor, kind, track, track, 0, 400 * sensor, 0, value, std, 0))
    own = dataclasses.replace(Estimates.unstarted(4), started=np.ones(4, bool), mean=PLACES)[live]
    ended = tuple(i for i, now in enumerate(states) if now not in ("t", before[i]))
    seen = LastSeen(kept, PLACES[kept], np.full(len(kept), 1))
    return Tracked(np.array(rows, MEASUREMENT), own, np.zeros(0, int), ended, 0, seen)


def fly(link, story, steps, lost=(), restart=None, **values):
    """Each step's Tracks, and all that was sent. `story` gives the states from some steps on,
    with a bar between those of leaders that differ."""
    config = make_config(SCENE | LINKS[link] | values)
    alive, channel = list(range(config.num_leaders)), Channel(config)
    choosers = [Chooser(config.air, load_policy, None) for _ in alive]
    ground, sender = Ground(config.air, max_delay=channel.max_delay), Sender(config.air, None)
    counted = CountedLink(config.air, Estimates.unstarted(0), 0)
    hop, states, results, everything = sender if config.link_rate else counted, ["tttt"] * 2, [], []
    for step in range(steps):
        before, sent = states, []
        states = (story[step].split("|") * 2)[:2] if step in story else states
        for leader in alive:
            tracked, scans = table(step, states[leader], before[leader]), Scans(step, join(()))
            if config.coordination != "joint":
                own = tracked.rows[tracked.rows["sensor"] == leader]
                tracked = dataclasses.replace(tracked, rows=own)
            forecast, live = hop.forecast(scans), {leader: config.live}
            uplinks = choosers[leader].choose(
                scans, tracked, forecast, live, alive, hop.caps, hop.has_spare
            )
            sent += hop.pack(uplinks, tracked, forecast, alive)
        sender.hear(step, [each.frame for each in sent])
        if step == restart:
            ground = Ground(config.air, max_delay=channel.max_delay)
        arrived = channel.carry(step, [each.carried for each in sent if step not in lost])
        results.append(tracks := ground.step(step, arrived, alive)[0])
        counted.hear(tracks.forecast, step + 1, alive)
        everything += sent
        assert not {*started(tracks)} & {*tracks.last_seen.track}
    return results, everything, config


def started(tracks):
    return tracks.estimate.track[tracks.estimate.started].tolist()


def states_of(tracks):
    kept = tracks.last_seen
    assert kept.position == pytest.approx(PLACES[kept.track], abs=0.5) and (kept.step == 1).all()
    return "".join(
        "t" if i in started(tracks) else "r" if i in kept.track else "-" for i in range(4)
    )


@pytest.mark.parametrize(
    ("link", "coordination"),
    [("counted", "nearby"), ("measurements", "independent"), ("fused", "joint")],
)
def test_a_target_is_remembered_found_again_and_given_up(link, coordination):
    results, *_ = fly(link, {3: "trrr", 23: "ttrr", 25: "ttr-"}, 27, coordination=coordination)
    shown = [states_of(results[step]) for step in (2, 4, 22, 24, 26)]
    assert shown == ["tttt", "trrr", "trrr", "ttrr", "ttr-"]


@on_every_link
def test_news_that_was_all_lost_is_told_again(link):
    lost = [*range(3, 7), *range(19, 23)]
    results, *_ = fly(link, {3: "rrrr", 19: "rrr-"}, 27, lost, link_rate=2400 * (link != "counted"))
    shown = [states_of(results[step]) for step in (6, 18, 22, 26)]
    assert shown == ["tttt", "rrrr", "rrrr", "rrr-"]


@pytest.mark.parametrize("link", ["counted", "fused"])
def test_a_restarted_control_unit_learns_them_over_a_slow_and_lossy_link(link):
    results, *_ = fly(link, {3: "rr--"}, 35, restart=12, link_loss=0.3, link_delay=1.5)
    assert states_of(results[12]) != states_of(results[-1]) == "rr--"


@pytest.mark.parametrize("link", ["counted", "fused"])
def test_what_one_leader_remembers_stays_hidden_while_another_tracks_it(link):
    story = {3: "rrtt|tttt", 8: "rrtt|r-tt", 20: "-rtt|r-tt"}
    results, *_ = fly(link, story, 23, coordination="independent")
    assert [states_of(results[step]) for step in (7, 19, 22)] == ["tttt", "rrtt", "rrtt"]


def test_they_expire_after_memory_even_if_no_leader_is_heard():
    results, *_ = fly("counted", {3: "rrrr"}, 9, range(4, 9), memory=6)
    assert [states_of(results[step]) for step in (7, 8)] == ["rrrr", "----"]


@pytest.mark.parametrize("link", ["measurements", "fused"])
@pytest.mark.parametrize("step_period", [1, 0.25])
def test_the_thinnest_link_carries_them_to_a_station_within_its_rate(link, step_period):
    window = round(1 / step_period)
    values = {"link_rate": 256, "step_period": step_period, "num_leaders": 1}
    _, sent, config = fly(link, {3: "trrr"}, 3 + 8 * window, **values)
    sizes = [8 * len(each.frame.data) for each in sent]
    assert np.convolve(sizes, np.ones(window)).max() <= 256
    station = Station(config.air, None)
    for each in sent:
        if each.frame.data:
            station.hear(each.frame.data, 0)
    assert states_of(list(station.steps(np.inf))[-1][0]) == "trrr"


def test_a_decoder_that_knows_no_last_seen_targets_reads_only_an_end():
    _, sent, config = fly("fused", {3: "trrr"}, 4, num_leaders=1)
    receiver = Receiver(config.air, None)
    packet = decode(receiver.framing.bits(sent[-1].frame.data), receiver.units)
    assert packet.ended == (1, 2, 3) and len(packet.scans) == 3
    assert len(Fixes(receiver.units).read(packet)) == 0

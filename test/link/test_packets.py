"""The packet format: it reads back what was written, and nothing else can hurt it."""

import dataclasses
import json
import math
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from link_tools import KEY, flight, received

from uav_tracking.config.parameters import Config, make_config
from uav_tracking.link import packet as format_
from uav_tracking.link.channel import Frame
from uav_tracking.link.frames import Framing
from uav_tracking.link.packet import Grid, PackedScan, Packet, Reading, Reports, Sync, Value
from uav_tracking.link.readings import Fixes
from uav_tracking.link.receiver import Receiver
from uav_tracking.link.reports import RecentReports, quantized
from uav_tracking.link.units import Units
from uav_tracking.models.measurements import MEASUREMENT
from uav_tracking.pipeline.station import Station
from uav_tracking.tracking.tracks import Estimates

FIXTURE = Path(__file__).resolve().parents[1] / "data" / "packets_1.json"
UNITS = Units(Config(motion_model="imm", num_leaders=3, link_signed=True))
PROPERTY = settings(
    max_examples=60, deadline=None, derandomize=True, database=None, phases=[Phase.generate]
)


def few(items, least=0):
    return st.lists(items, min_size=least, max_size=3).map(tuple)


@st.composite
def packets(draw):
    track, cell = st.integers(0, 2**32 - 2), st.integers(-(2**60), 2**60)
    value = st.builds(Value, st.integers(-99, 99), cell)
    values = st.tuples(st.none() | value, st.none() | value).filter(any)
    rest = cell, few(st.builds(Reading, track, values), 1)
    sensor = st.integers(0, 999)
    scan = st.builds(PackedScan, sensor, st.just(0), st.tuples(*[cell] * 5), *rest)
    scan |= st.builds(PackedScan, sensor, st.integers(1, 15), st.just(()), *rest)
    grid = Grid(draw(st.integers(1, 6)), draw(st.integers(0, 60)), draw(st.integers(-99, 99)))
    shape = st.tuples(st.integers(-99, 99), st.integers(1, 32), st.integers(0, 3))
    report = st.tuples(track, st.tuples(*[cell] * 4), shape | st.just((0, 0, 0)))
    report |= st.tuples(track, st.tuples(*[st.integers(0, 2**grid.width - 1)] * 4), st.none())
    policy, reports = st.sampled_from(format_.POLICIES), None
    if drawn := draw(few(report)):
        if draw(st.booleans()):  # Consecutive tracks need no names.
            drawn = [(row, *each[1:]) for row, each in enumerate(drawn)]
        tracks, cells, shapes = zip(*drawn, strict=True)
        shapes = {row: each for row, each in enumerate(shapes) if each}
        cells = np.array(cells, float)
        brief = [row not in shapes for row in range(len(cells))]
        cells[brief] %= 2.0**grid.width  # As a float, a long one may have been rounded up.
        reports = Reports(grid, np.array(tracks), cells, shapes)
    sync = draw(st.none() | st.builds(Sync, policy, st.integers(0, 2**32 - 1)))
    head = draw(st.integers(0, 2**39 if sync else 15)), draw(st.integers(0, 2))
    lists = draw(few(track)), draw(few(track)), draw(few(scan))
    return Packet(*head, draw(st.integers(0, 99)), sync, *lists, reports)


@PROPERTY
@given(packets(), st.sampled_from([None, KEY]))
def test_a_packet_survives_its_frame(packet, key):
    framing, bits = Framing(key), format_.encode(packet, UNITS)
    frame = framing.frame(bits, (7,))
    assert frame.index(0) == len(frame) - 1 and len(frame) <= framing.size(len(bits))
    assert framing.is_sound(frame, (7,)) and not framing.is_sound(frame, (8,))
    back = format_.decode(framing.bits(frame), UNITS)
    assert dataclasses.replace(back, reports=packet.reports) == packet
    np.testing.assert_equal(*(each.reports and vars(each.reports) for each in (back, packet)))


@pytest.mark.parametrize("key", [None, KEY])
def test_what_is_said_to_fit_does(key):
    framing = Framing(key)
    for size in range(8, 1100):
        bits = "01" + "1" * (framing.capacity(size) - 2)  # The worst case for COBS/R.
        assert len(framing.frame(bits, ())) <= framing.size(len(bits)) <= size


@PROPERTY
@given(st.floats(-1e7, 1e7), st.floats(0, 1e5), st.floats(1e-6, 1e3), st.floats(-2, 2))
def test_a_measurement_comes_back_within_its_noise(place, distance, std, offset):
    units = Units(Config())
    rows = np.array([(3, 0, 0, 5, offset, place, -place, distance, std, 120.0)], MEASUREMENT)
    (back,) = Fixes(units).read(Packet(0, 0, scans=Fixes(units).scans(0, rows, {})))
    assert abs(back["value"] - distance) < 0.55 * std and 0.95 < back["std"] / std < 1.14
    assert abs(back["time_offset"] - offset) < 0.002 and (back["sensor"], back["target"]) == (3, 5)
    where = back[["sensor_x", "sensor_y", "height"]].tolist()
    assert where == pytest.approx((place, -place, 120), abs=0.003, rel=0)


@PROPERTY
@given(st.floats(1e-3, 1e3), st.floats(1, 1e3), st.floats(0, math.pi))
def test_a_covariance_comes_back_within_a_factor_in_every_direction(minor, ratio, angle):
    units, grid = Units(Config()), Grid(1, 0, -40)
    turn = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    covariance = turn @ np.diag([minor * ratio, minor]) ** 2 @ turn.T
    sent = dataclasses.replace(Estimates.unstarted(1), covariance=covariance[None])
    sent.mean[0], whole = (3.5, 3.0), np.ones(1, bool)
    back = RecentReports(units).read(Packet(0, 0, reports=quantized(sent, whole, grid, units)))
    assert back.mean[0] == pytest.approx((3.5, 3.0), abs=1e-4)
    scales = np.linalg.eigvals(np.linalg.solve(covariance, back.covariance[0])).real
    assert scales.min() > 0.4 and scales.max() < 2.5


def test_no_flipped_bit_or_cut_gets_past_the_check():
    config, frames, _ = flight()
    receiver = Receiver(config, None)
    for step, heard in enumerate(frames[:25]):
        frame, whole = heard[0], int.from_bytes(heard[0][:-1], "big")
        damaged = [frame[:cut] for cut in range(len(frame) - 1)]
        damaged += [
            (whole ^ 1 << i).to_bytes(len(frame) - 1, "big") for i in range(8 * len(frame) - 8)
        ]
        assert not receiver.unpack(step, [Frame(step, 0, data) for data in damaged])
        assert len(receiver.unpack(step, [Frame(step, 0, frame)])) == 1


@pytest.mark.parametrize("labelled", [True, False])
def test_nonsense_with_a_right_check_leaves_finite_tracks(labelled):
    """Fuzzing past the check: real packets with changed bits are framed anew."""
    config, rng = make_config({"labelled": labelled}), random.Random(0)
    units, framing, station = Units(config), Framing(None), Station(config, None)
    receiver, samples = Receiver(flight()[0], None), []
    for policy in ("fused", "quadratic"):
        samples += [
            format_.decode(framing.bits(heard[0]), receiver.units)
            for heard in flight(policy=policy, link_rate=2400)[1]
        ]
    for step in range(120):
        sample = rng.choice(samples)
        head = Packet(step, sample.leader, 0, Sync("fused"))
        whole = Packet(*list(vars(head).values())[:4], *list(vars(sample).values())[4:])
        start, sound = len(format_.encode(head, units)) - 1, format_.encode(whole, units)
        for _ in range(20):
            bits = list(sound)
            for _ in range(rng.randint(1, 3)):
                at, run = rng.randrange(start, len(bits)), rng.choice((1, 1, 8, 40))
                bits[at : at + 1] = rng.choice(("0" * run + "1" * (run + 1), "0", "1", ""))
            station.hear(framing.frame("".join(bits), ()), step)
            station.hear(rng.randbytes(rng.randrange(40)), step)
        for tracks, _ in station.steps(step + 1):
            estimate = tracks.estimate.of(tracks.estimate.track[tracks.estimate.started])
            assert (
                np.isfinite(estimate.mean).all() and (np.linalg.det(estimate.covariance) > 0).all()
            )
    assert station.counts["accepted"] > 50 and station.counts["damaged"] > 1000


@pytest.mark.parametrize("run", json.loads(FIXTURE.read_text()), ids=lambda run: run["name"])
def test_recorded_packets_of_version_1_still_say_the_same(run):
    config, key = make_config(run["config"]), run["key"].encode() or None
    receiver, frames = Receiver(config, key), []
    for each in run["packets"]:
        frames.append([bytes.fromhex(each["frame"])])
        (uplink,) = receiver.unpack(each["step"], receiver.admit(frames[-1][0]))
        assert (uplink.step, uplink.leader) == (each["step"], each["leader"])
        assert (list(uplink.ended), list(uplink.restart)) == (each["ended"], each["restart"])
        said = uplink.reports
        table = (
            [said.track, said.mean, said.velocity, said.covariance[:, [0, 0, 1], [0, 1, 1]]]
            if said
            else [[]]
        )
        assert np.column_stack(table).ravel() == pytest.approx(np.ravel(each["reports"]), rel=1e-6)
        rows = np.ravel(uplink.measurements.tolist())
        assert rows == pytest.approx(np.ravel(each["measurements"]), rel=1e-6)
    assert received(config, frames, key)

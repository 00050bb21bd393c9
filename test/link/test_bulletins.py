"""Packets of version 2: they read back, keep to their link, and nothing else can hurt them."""

import contextlib
import dataclasses
import json
import random
from pathlib import Path

import numpy as np
import pytest
from link_tools import KEY, flight
from radio_tools import Drone, Listener

from uav_tracking.config.links import Carrier
from uav_tracking.config.parameters import make_config
from uav_tracking.link import bulletin, packet
from uav_tracking.link.channel import Frame
from uav_tracking.link.fleet import Fleet, UnplacedError
from uav_tracking.link.frames import Framing
from uav_tracking.link.receiver import OldError, Receiver
from uav_tracking.models.measurements import CLASS, join
from uav_tracking.pipeline.ground import Ground
from uav_tracking.simulation.offline import Swarm, steps_of
from uav_tracking.simulation.source import Simulation
from uav_tracking.tracking.tracks import LastSeen, Scans, Searched

FIXTURE = Path(__file__).resolve().parents[1] / "data" / "packets_2.json"
SPACE = {"dimensions": 3, "measures": ("range", "bearing", "elevation"), "uav_altitude": 3.0}
DOPPLER = {"measures": ("range", "bearing", "range_rate"), "motion_model": "constant_velocity"}


def busy_flight(steps, key=None, carrier=None, **values):
    """Each step's frames, of a drone with something of every kind to tell."""
    drone, rng = Drone(200, 1_800_000_000, key, carrier, **values), np.random.default_rng(0)
    drone.link.describe(1_800_000_002.125, (-33.9, 151.2), ("person", "é" * 40), 21.5)
    drone.link.pose, drone.link.gnss_std = (1000, -20, 80, 2.0), (2.0, 4.0)
    places = rng.uniform(0, 500, (12, drone.config.dimensions))
    more = {
        "last_seen": LastSeen(np.array([30]), np.array([[7.0, -3.0]]), np.array([0])),
        "searched": Searched((0, 0), 5, np.tri(20, 30)),
        "classes": {0: 0, 1: 1, 30: 0},
    }
    for step in range(steps):
        places += rng.normal(0, 0.1, places.shape)
        more |= {"ended": (31,) * (step == 1), "again": (30,) * (step % 20 == 1)}
        yield drone.send(step, dict(enumerate(places)), **more), places.copy()


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("rate", [800, 9600])
def test_any_track_comes_back_within_its_own_ellipse(dimensions, rate):
    rng, errors = np.random.default_rng(1), []
    for _ in range(12):
        turn, scale = np.linalg.qr(rng.normal(size=(dimensions,) * 2))[0], 10 ** rng.uniform(-3, 2)
        covariance = turn * (scale * 10 ** rng.uniform(0, 2, dimensions)) ** 2 @ turn.T
        drone, fleet = Drone(1, dimensions=dimensions, link_rate=rate), Fleet(Framing(None))
        places = dict(enumerate(rng.normal(0, 1e6, (8, dimensions))))
        (frame,) = drone.send(0, places, covariance=covariance, growth=scale**2)
        for track, (_, back, *_) in fleet.admit(frame)[0].said.reports.items():
            ratios = np.linalg.eigvals(np.linalg.solve(covariance, back.covariance)).real
            assert ratios.min() > 0.3 and ratios.max() < 3.5
            error = back.mean - places[track]
            errors.append(error @ np.linalg.solve(covariance, error))
    assert len(errors) >= 12 and np.mean(errors) < dimensions / (7 if rate == 800 else 120)


@pytest.mark.parametrize(
    ("rate", "period", "key", "carrier"),
    [
        (400, 0.25, None, Carrier()),
        (592, 1.0, KEY, Carrier(48, 16)),
        (2400, 0.1, None, Carrier(128, 17)),
        (9600, 2.0, KEY, Carrier(48, 0)),
    ],
)
def test_all_is_told_within_the_rate_and_the_size(rate, period, key, carrier):
    values = {"link_rate": rate, "step_period": period, "link_signed": bool(key)}
    ground, sizes = Listener(period, key, start_time=1_800_000_002.125), []
    steps = int(max(24_000 / rate / period, 8))
    sent, truths = zip(*busy_flight(steps, key, carrier, **values), strict=True)
    for step, frames in enumerate(sent):
        assert all(len(frame) <= carrier.most for frame in frames)
        sizes.append(sum(len(frame) + carrier.overhead for frame in frames))
        assert 8 * sum(sizes[-max(round(1 / period), 1) :]) <= rate
        tracks = ground.step(step, frames)
    assert len(tracks.estimate.track) == 12
    assert np.sort(tracks.estimate.mean[:, 0]) == pytest.approx(np.sort(truths[-1][:, 0]), abs=3)
    assert tracks.last_seen.position.tolist() == [[7, -3]] and len(tracks.classes) == 3
    assert ground.ground.classes[0] == "person" and ground.ground.classes[1].startswith("é" * 12)
    assert ground.ground.poses[199] == pytest.approx((1000, -20, 2), abs=0.1)
    (grid,) = ground.ground.grids
    assert grid.at([10, 60], [50, 10]).tolist() == [0.95, 0]


def test_a_late_listener_reads_what_came_before_the_profile_and_counts_losses():
    sent = [frames[0] for frames, _ in busy_flight(45, step_period=0.1, link_rate=20_000)]
    fleet, heard = Fleet(Framing(None)), []
    for step in (*range(18, 30), *range(33, 45)):
        with contextlib.suppress(UnplacedError):
            heard += fleet.admit(sent[step], step / 10)
    assert [each.step for each in heard] == [*range(18, 30), *range(33, 45)]
    assert heard[-1].serial - heard[11].serial == 44 - 29
    for frame in (sent[20], sent[44]):
        with pytest.raises(OldError):
            fleet.admit(frame, 4.5)


def test_signing_refuses_another_key_and_an_earlier_boot():
    fleet, place = Fleet(Framing(KEY)), {0: (0, 0)}
    assert fleet.admit(Drone(1, 2000, KEY).send(0, place)[0])
    with pytest.raises(OldError):
        fleet.admit(Drone(1, 1000, KEY).send(0, place)[0])
    for key in (None, b"another sixteen bytes"):
        with pytest.raises(ValueError, match=r"check|range|ends|zeros|not a bulletin"):
            fleet.admit(Drone(1, 3000, key).send(0, place)[0])


def test_no_flipped_bit_or_cut_gets_past_the_check():
    fleet = Fleet(Framing(None))
    for (frame,), _ in busy_flight(4, step_period=0.1, link_rate=6000):
        whole, size = int.from_bytes(frame[:-1], "big"), len(frame) - 1
        damaged = [(whole ^ 1 << i).to_bytes(size, "big") for i in range(8 * size)]
        assert not any(map(fleet.is_sound, damaged + [frame[:cut] for cut in range(size)]))
        assert fleet.admit(frame)


def mutated(bits, start, rng):
    bits = list(bits)
    for _ in range(rng.randint(1, 3)):
        at, run = rng.randrange(start, len(bits)), rng.choice((1, 1, 8, 40, 90))
        bits[at : at + 1] = rng.choice(("0" * run + "1" * (run + 1), "0", "1", ""))
    return "".join(bits)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("dimensions", [2, 3])
def test_nonsense_with_a_right_check_leaves_finite_tracks(dimensions, steps=25, seed=0):
    """Fuzzing past the check: real bulletins with changed bits are framed anew."""
    rng, framing, ground, read = random.Random(seed), Framing(None), Listener(start_time=1.8e9), 0
    for step, (frames, _) in enumerate(busy_flight(steps, dimensions=dimensions, link_rate=900)):
        bits = framing.bits(frames[0])
        if not step:
            profile = Fleet(framing).admit(frames[0])[0].profile
        body = bits[len(bulletin.head(profile, step, bits.startswith(bulletin.WITH_PROFILE))) :]
        head = bulletin.head(profile, step, True)
        starts = rng.choices((8, len(head)), (1, 4), k=25)
        nonsense = [framing.frame(mutated(head + body, start, rng), ()) for start in starts]
        tracks = ground.step(step, frames, nonsense, [rng.randbytes(rng.randrange(40))])
        assert (
            np.isfinite(tracks.forecast.mean).all()
            and np.isfinite(tracks.forecast.covariance).all()
        )
        assert (tracks.estimate.variance > 0).all() and np.isfinite(tracks.last_seen.position).all()
        read += len(tracks.estimate.track)
    assert read > 12 * steps


@pytest.mark.parametrize("policy", ["fused", "linearized"])
@pytest.mark.parametrize("values", [SPACE, DOPPLER])
def test_a_shared_config_carries_heights_and_new_kinds(values, policy):
    config, frames, truths = flight(policy=policy, link_rate=9600, steps=20, **values)
    ground, rng, fuzzed = Ground(config.air), random.Random(0), Ground(config.air, strict=True)
    framing, is_extended = ground.receiver.framing, []
    for step, heard in enumerate(frames):
        tracks, _ = ground.step(step, [Frame(step, 0, each) for each in heard], (0, 1))
        is_extended += [framing.bits(each).startswith(packet.EXTENDED) for each in heard]
        context = ground.receiver.units.digest, 0, step
        for each in heard:
            bits = mutated(framing.bits(each), 16, rng)
            sent = [Frame(step, 0, framing.frame(bits, own)) for own in ((), context)]
        assert np.isfinite(fuzzed.step(step, sent, (0, 1))[0].estimate.mean).all()
    assert np.median(np.linalg.norm(tracks.estimate.mean - truths[-1], axis=1)) < 0.15
    assert any(is_extended) == (values is SPACE or policy != "fused")


@pytest.mark.parametrize("policy", ["fused", "quadratic"])
@pytest.mark.parametrize("coordination", ["joint", "independent", "radio"])
def test_classes_cross_every_link(policy, coordination):
    values = {"policy": policy, "coordination": coordination, "link_rate": 4800, "steps": 12}
    config = make_config(values, {"num_uavs": 2, "num_targets": 3, "radar_range": 20})
    swarm = Swarm(config)
    for scans, _ in steps_of(Simulation(config)):
        notes = scans.measurements[scans.measurements["kind"] == 0]
        notes["kind"], notes["value"], notes["std"] = CLASS, 2 - notes["target"], 1
        tracks = swarm.step(Scans(scans.step, join((scans.measurements, notes)))).tracks
    assert tracks.classes == {0: 2, 1: 1, 2: 0}


def said_by(frames, config=None):
    """As the fixture lists it, to six decimals."""
    fleet, receiver, rows = Fleet(Framing(None)), config and Receiver(config, None), []
    for frame in frames:
        if receiver:
            (uplink,) = receiver.unpack(0, [Frame(0, 0, frame)])
            said = {"step": uplink.step, "measurements": uplink.measurements.tolist()}
            said["reports"] = uplink.reports and vars(uplink.reports)
        else:
            (heard,) = fleet.admit(frame)
            said = {"step": heard.step, **vars(heard.said), "tiles": [*heard.said.tiles.items()]}
            said["reports"] = {i: each.motion._asdict() for i, each in said["reports"].items()}
            if not rows:
                said["profile"] = dataclasses.asdict(heard.profile)
        rows.append({"frame": frame.hex()} | {name: each for name, each in said.items() if each})
    text = json.dumps(rows, default=np.ndarray.tolist)
    return json.loads(text, parse_float=lambda number: round(float(number), 6))


def test_the_released_packets_still_read():
    for run in json.loads(FIXTURE.read_text()):
        frames = [bytes.fromhex(each["frame"]) for each in run["packets"]]
        assert said_by(frames, run["config"] and make_config(run["config"])) == run["packets"]

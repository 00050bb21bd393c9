"""Smoothing, joining and motion, on flights whose pieces of track are given."""

import dataclasses

import numpy as np
import pytest
from scipy.linalg import expm

from uav_tracking.config.parameters import make_config
from uav_tracking.models.kinds import KINDS
from uav_tracking.models.measurements import CLASS, EAST, MEASUREMENT, NORTH, UNNAMED
from uav_tracking.report.flight import FlightRecord
from uav_tracking.report.objects import find_objects
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.smoother import Smoother, about, curving_prior
from uav_tracking.tracking.tracks import Assigned, Estimates, Tracks, Uplink

CONFIG = make_config({"labelled": False, "step_period": 1.0, "range_model": "distance"})
INFO = RunInfo(CONFIG, ("a", "b"), (), (-500, -500, 500, 500), classes=("car", "person"))


@dataclasses.dataclass
class Piece:
    """A track of the tracker's. It is read with a noise of 1 m, and shown from a step on."""

    steps: range
    start: complex
    velocity: complex = 0
    label: int | None = None
    sensor: int = 0
    shown: int = 0
    error: object = lambda step: 0


def objects_of(*pieces, heirs=None):
    flight, rng, none = FlightRecord(INFO), np.random.default_rng(0), Estimates.unstarted(0)
    for step in range(max(piece.steps.stop for piece in pieces)):
        rows, keys = [], []
        for key, piece in sorted(enumerate(pieces), key=lambda each: each[1].sensor):
            at = (
                piece.start
                + piece.velocity * step
                + piece.error(step)
                + rng.normal(size=2) @ (1, 1j)
            )
            for kind, value in ((EAST, at.real), (NORTH, at.imag), (CLASS, piece.label)):
                if step in piece.steps and value is not None:
                    target = key if step >= piece.shown else UNNAMED
                    rows.append((piece.sensor, kind, key, target, 0, 0, 0, value, 1, 0))
                    keys.append(key)
        rows = np.array(rows, MEASUREMENT)
        assigned = Assigned(rows, np.array(keys, int), (heirs or {}).get(step, ()))
        uplink = Uplink(step, 0, rows[:0], CONFIG.live, 0, 0, assigned=assigned)
        flight.add(INFO, Outcome(Tracks(step, none, none, (0,)), None, [uplink]))
    return find_objects(flight, lambda _: None)


def spans(objects):
    return [(int(path.steps[0]), int(path.steps[-1])) for path in objects.paths]


BEFORE, AFTER = range(20), range(30, 50)


@pytest.mark.parametrize("velocity", [0, 5 + 2j])
def test_pieces_are_joined_across_a_gap_but_never_a_person_with_a_car(velocity):
    def count(first, second, start=0):
        pieces = Piece(BEFORE, 0, velocity, first), Piece(AFTER, start, velocity, second)
        return len(objects_of(*pieces).paths)

    assert [count(None, None), count(0, 0), count(0, None)] == [1, 1, 1]
    assert [count(0, 1), count(None, None, 40j)] == [2, 2]


def test_three_pieces_are_joined_but_one_without_a_class_does_not_tie_two_classes_together():
    def classes(*labels):
        pieces = (Piece(range(25 * n, 25 * n + 20), 0, 5, each) for n, each in enumerate(labels))
        objects = objects_of(*pieces)
        return [objects.classes.get(track) for track in objects.track.tolist()]

    assert (classes(0, None, 0), classes(0, None, 1)) == ([0], [0, 1])


def test_a_piece_that_either_of_two_could_continue_is_left_alone():
    assert (
        len(objects_of(Piece(BEFORE, 0, 5), Piece(AFTER, 1j, 5), Piece(AFTER, -1j, 5)).paths) == 3
    )


def test_two_sensors_tracks_of_one_object_are_joined_but_not_two_objects_of_one_scan():
    assert len(objects_of(Piece(BEFORE, 0, 5), Piece(BEFORE, 1j, 5, sensor=1)).paths) == 1
    assert len(objects_of(Piece(BEFORE, 0, 5), Piece(BEFORE, 1j, 5)).paths) == 2


def test_an_object_begins_with_the_tentative_track_that_it_came_from():
    tentative, ghost = Piece(range(15), 0, 5, shown=99), Piece(range(9), 300j, shown=99)
    heir = Piece(range(15, 30), 0, 5, shown=18)
    assert spans(objects_of(tentative, ghost, heir, heirs={15: [(0, 2)]})) == [(0, 29)]
    # With no such link, it claims the leftover detections on its way, over ten steps.
    assert spans(objects_of(tentative, ghost, heir)) == [(5, 29)]


def test_a_stray_detection_is_given_up_and_bends_nothing():
    (path,) = objects_of(Piece(range(40), 0, 5, error=lambda step: 30j * (step == 20))).paths
    assert len(path.detections) == 39 and np.abs(path.mean[:, 1]).max() < 1


@pytest.mark.parametrize(
    ("error", "moved"),
    [
        (lambda step: 1.5 * np.sin(step / 8), False),  # An error that lasts.
        (lambda step: step / 25, True),  # A creep of eight times the noise.
        (lambda step: 20 * np.exp(-(((step - 100) / 5) ** 2)), True),  # There and back.
    ],
)
def test_motion_is_told_from_error(error, moved):
    (path,) = objects_of(Piece(range(200), 0, error=error)).paths
    assert (path.motion is not None) == moved


def test_the_curving_smoother_is_the_dense_gaussian_posterior():
    rng, time = np.random.default_rng(0), np.array([0, 0.5, 2, 2.3, 4])
    prior = curving_prior(np.diff(time, prepend=-np.inf), np.full(5, 0.7), np.full(5, 3.0), 0, 3)
    # Van Loan's exponential gives F and Q of white jerk.
    shift, drive = np.eye(3, k=1), np.diag((0, 0, 0.7))
    blocks = [expm(np.block([[-shift, drive], [0 * shift, shift.T]]) * dt) for dt in np.diff(time)]
    root = np.zeros((5, 3, 15))
    root[0, :, :3] = np.diag(np.sqrt((1e7, 0.7 * 3**3 / 3, 0.7 * 3)))
    for k, block in enumerate(blocks, 1):
        root[k] = block[3:, 3:].T @ root[k - 1]
        root[k, :, 3 * k : 3 * k + 3] = np.linalg.cholesky(block[3:, 3:].T @ block[:3, 3:])
    signal = np.kron(root.reshape(15, 15) @ root.reshape(15, 15).T, np.eye(3))
    knot, gradient = np.arange(5).repeat(4), rng.normal(size=(20, 9))
    reads = np.zeros((20, 5, 9))
    reads[np.arange(20), knot] = gradient
    reads = reads.reshape(20, 45)
    dense = np.linalg.inv(np.linalg.inv(signal) + reads.T @ reads).reshape(5, 9, 5, 9)
    smoother = Smoother(prior, knot, gradient, np.ones(20))
    assert smoother.covariance() == pytest.approx(np.einsum("kikj->kij", dense), abs=1e-4)


@pytest.mark.parametrize("size", [2, 3])
def test_the_gradient_of_every_kind_is_that_of_its_innovation(size):
    rows = np.zeros(len(KINDS), MEASUREMENT)
    rows["kind"], rows["std"], rows["time_offset"], rows["height"] = list(KINDS), 1, 0.25, 9
    state = np.tile(np.random.default_rng(0).normal(0, 5, 2 * size), (len(rows), 1))
    innovation, gradient = about(rows, state, "distance")
    nudged = [about(rows, state + step, "distance")[0] for step in 1e-6 * np.eye(2 * size)]
    assert gradient == pytest.approx((innovation - nudged).T / 1e-6, abs=1e-5)

"""The associator's arithmetic, each part against a plain way to the same number."""

import itertools

import numpy as np
import pytest
from filterpy.common import van_loan_discretization
from scipy.special import expit, logit
from scipy.stats import multivariate_normal, multivariate_t

from uav_tracking.config.parameters import Config
from uav_tracking.models import adaptive
from uav_tracking.models.adaptive import AdaptiveModel
from uav_tracking.models.gaussians import Mixture
from uav_tracking.models.kinds import kinds
from uav_tracking.models.measurements import (
    BEARING,
    ELEVATION,
    MEASUREMENT,
    RANGE,
    RANGE_RATE,
    UNNAMED,
)
from uav_tracking.tracking.association import priors
from uav_tracking.tracking.association.assignment import assign
from uav_tracking.tracking.association.clutter import Clutter
from uav_tracking.tracking.association.detections import read
from uav_tracking.tracking.association.footprints import Footprints
from uav_tracking.tracking.association.hypotheses import Hypotheses
from uav_tracking.tracking.association.likelihood import likelihood
from uav_tracking.tracking.association.sensors import Noise
from uav_tracking.tracking.association.sweeps import sweep_time
from uav_tracking.tracking.association.undetected import Undetected
from uav_tracking.tracking.association.update import believe
from uav_tracking.tracking.association.weighing import weigh

MODEL = AdaptiveModel.expected(Config())


def scan(points, std=(0.1, 0.01), at=0j):
    """The scan and the detections of a sensor that reads these complex `points` exactly."""
    rows, offset = np.zeros((len(points), 2), MEASUREMENT), np.asarray(points) - at
    rows["kind"], rows["reading"] = (RANGE, BEARING), np.arange(len(points))[:, None]
    rows["value"], rows["std"] = np.column_stack((abs(offset), np.angle(offset))), std
    rows["target"], rows["sensor_x"], rows["sensor_y"] = UNNAMED, at.real, at.imag
    return read(rows.ravel(), "distance")[:2]


def enumerated(ratio, exists, seen):
    """Over every way for tracks to exist and to give detections, with `ratio` (tracks, detections):
    the probability that each exists, and that each gave each detection."""
    there, gave, total = np.zeros(len(exists)), np.zeros(ratio.shape), 0
    absent, missed = -2, -1
    for fates in itertools.product(range(absent, ratio.shape[1]), repeat=len(exists)):
        given = [fate for fate in fates if fate > missed]
        if len(set(given)) == len(given):
            weight = np.prod(
                [
                    1 - r if fate == absent else r * (1 - p if fate == missed else own[fate])
                    for fate, r, p, own in zip(fates, exists, seen, ratio, strict=True)
                ]
            )
            total, there = total + weight, there + weight * (np.array(fates) != absent)
            gave += weight * (np.array(fates)[:, None] == np.arange(ratio.shape[1]))
    return there / total, gave / total


def test_belief_propagation_gives_the_exact_probabilities_where_there_is_no_loop():
    ratio = np.array([[3.0, 20, 0], [0, 9, 0.5], [0, 0, 4]])
    exists = np.array([0.9, 0.3, 0.99])
    seen = np.array([0.9, 0.6, 0.8])
    look, detection = ratio.nonzero()
    evidence, share = assign(ratio[look, detection], look, detection, exists, seen)
    after, (there, gave) = expit(logit(exists) + np.log(evidence)), enumerated(ratio, exists, seen)
    assert after == pytest.approx(there)
    assert share * after[look] == pytest.approx(gave[look, detection])


def test_weighing_two_tracks_against_one_detection_is_exact_with_hidden_targets_too():
    tracks = Hypotheses.of(scan([10 + 0.1j, 10.2 - 0.1j])[1], MODEL)
    tracks.odds[:], tracks.visible[:] = logit([0.95, 0.6]), (0.7, 0.9)
    (scans, found), footprints = scan([10.1 + 0j]), Footprints(known_reach=50)
    found.clutter[:], found.births[:] = 0.3, 0.1
    footprints.meet(scans, found)
    fit = likelihood(tracks.state, np.arange(2), found, np.zeros(2, int), np.ones(2))[0]
    seen = priors.DETECTION_PROBABILITY * tracks.visible
    there, gave = enumerated((seen * fit / 0.4)[:, None], expit(tracks.odds), seen)

    looks, pairs = weigh(tracks, np.arange(2), scans, found, footprints, Clutter(), 1)
    believe(tracks, slice(None), np.log(looks.evidence))
    assert expit(tracks.odds) == pytest.approx(there)
    belief = pairs.share * (tracks.visible * expit(tracks.odds))[pairs.track]
    assert belief == pytest.approx(gave[pairs.track, 0])


@pytest.mark.parametrize("time", [0, -0.2])
@pytest.mark.parametrize(
    ("size", "codes"),
    [
        (2, (RANGE, BEARING)),
        (2, (BEARING,)),
        (2, (RANGE, BEARING, RANGE_RATE)),
        (3, (BEARING, ELEVATION)),
        (3, (RANGE, BEARING, ELEVATION, RANGE_RATE)),
    ],
)
def test_the_likelihood_is_a_mixture_of_gaussians_and_of_students_t(time, size, codes):
    rng, rows = np.random.default_rng(0), np.zeros(len(codes), MEASUREMENT)
    rows["kind"], rows["value"], rows["std"], rows["time_offset"] = codes, 0.9, 0.3, time
    found, root = read(rows, "distance", size)[1], rng.normal(size=(1, 3, 2 * size, 2 * size))
    weight = np.array([[0.5, 0.3, 0.2]])
    state = Mixture(weight, rng.normal(size=(1, 3, 2 * size)), root @ root.swapaxes(2, 3))
    told = slice(RANGE not in codes, size)
    axes, expected = found.axes()[0, told], 0
    for mode, (x, p) in enumerate(zip(state.mean[0], state.covariance[0], strict=True)):
        sees, value = np.hstack((axes, time * axes)), axes @ found.position[0]
        noise = 1.5 * found.variance[0, told]
        if RANGE_RATE in codes:  # The last mode stands.
            moves = np.append(np.zeros(size), found.direction[0] * (mode < 2))
            turn = found.variance[0, 1:].sum() / (0.9**2 + found.variance[0, 0])
            sees, value = np.vstack((sees, moves)), np.append(value, 0.9)
            noise = np.append(noise, 0.3**2 + turn * x[size:] @ x[size:] * (mode < 2))
        mean, spread = sees @ x, sees @ p @ sees.T + np.diag(noise)
        stray = multivariate_t.pdf(value, mean, priors.STRAY_VARIANCE * spread, df=2)
        usual = multivariate_normal.pdf(value, mean, spread)
        expected += weight[0, mode] * (
            (1 - priors.STRAY_SHARE) * usual + priors.STRAY_SHARE * stray
        )
    first = np.zeros(1, int)
    assert likelihood(state, first, found, first, np.array([1.5]))[0] == pytest.approx([expected])


@pytest.mark.parametrize("steps", [0.4, 7])
def test_the_adaptive_models_cruising_modes_integrate_white_acceleration(steps):
    for mode, level in enumerate(adaptive.ACCELERATIONS):
        state = MODEL.start(np.zeros((1, 2)), np.zeros((1, 2, 2)))
        state.covariance[:] = 0
        drive = np.sqrt(level * MODEL.acceleration) * np.eye(4, 2, k=-2)
        _, noise = van_loan_discretization(np.eye(4, k=2), drive, 0.1 * steps)
        assert MODEL.predict(state, steps).covariance[0, mode] == pytest.approx(noise)


@pytest.mark.parametrize(("range_model", "height"), [("distance", 30), ("half_squared", 0)])
def test_a_detections_covariance_is_the_scatter_of_its_position(range_model, height):
    rng, rows = np.random.default_rng(0), np.zeros((4000, 2), MEASUREMENT)
    rows["kind"], rows["reading"] = (RANGE, BEARING), np.arange(4000)[:, None]
    rows["std"], rows["height"] = (0.5, 0.002), height
    distance = kinds(range_model)[RANGE].expand(30, 40, height)[0]
    rows["value"] = rng.normal((distance, 0.9273), rows["std"])
    found = read(rows.ravel(), range_model)[1]
    assert found.position.mean(axis=0) == pytest.approx((30, 40), abs=0.03)
    stated = found.matrices(found.variance).mean(axis=0)
    assert stated == pytest.approx(np.cov(found.position.T), rel=0.1)


@pytest.mark.parametrize("angle", [0.6, 2.2])
def test_noise_is_learned_along_and_across_the_line_of_sight(angle):
    """Each axis gets the residual's square and the track's variance, turned into that axis."""
    found, noise = scan(np.full(2000, 50 * np.exp(1j * angle)), (1, 0.02))[1], Noise()
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    residual, spread = turn @ (2, 1), turn @ np.array([[3, 0.8], [0.8, 1.5]]) @ turn.T
    assert (noise.scale(found) == 1).all()
    noise.learn(found, found.position - residual, np.tile(spread, (2000, 1, 1)))
    assert noise.scale(found)[0] == pytest.approx((2**2 + 3, 1 + 1.5), rel=0.04)


def test_the_density_of_clutter_is_learned_place_by_place():
    rng, clutter = np.random.default_rng(0), Clutter()

    def within(low, high, count):
        return rng.uniform(low, high, (count, 2)) @ (1, 1j)

    for step in range(100):
        found = scan(np.append(within(0, 10, 5), within(100, 200, 5)), (0.01, 1e-4))[1]
        keys = 10 * step + np.arange(10)
        clutter.learn(np.ones(1), found, keys, keys[:0], keys[:0])
    for low, high, density in ((2, 8, 5 / 10**2), (120, 180, 5 / 100**2)):
        asked = scan(within(low, high, 99), (0.01, 1e-4))[1]
        assert density < np.median(clutter.density(asked)) < 3 * density


def test_a_footprint_is_the_hull_of_the_detections_and_turns_with_its_sensor():
    footprints, (scans, found) = Footprints(0), scan([20 + 5j, 20 - 5j, 60 + 15j, 60 - 15j])
    footprints.meet(scans, found)
    ahead, first = np.array([[40, 0], [0, 40], [10, 0], [40, 14]], float), np.zeros(4, int)
    for yaw, inside in ((0, [1, 0, 0, 0]), (np.pi / 2, [0, 1, 0, 0])):
        scans.view[:, 0] = yaw
        assert (footprints.look(scans, first, ahead)[0] > 0).tolist() == inside


def test_a_blind_sector_is_learned():
    footprints, (scans, found) = Footprints(0), scan(60 * np.exp(1j * np.arange(7)))
    footprints.meet(scans, found)
    offset = 50 * np.array([[1, 0.1], [0.1, 1], [-1, 0.1]])
    for step in range(200):
        _, seen, cells = footprints.look(scans, np.zeros(3, int), offset)
        footprints.learn(cells, np.array([step % 10 > 0, 0, 0.0]), np.array([1, 1, 0.0]))
    assert seen[0] == pytest.approx(0.9, abs=0.05)
    assert seen[1] < 0.1 < 0.4 < seen[2]


def test_each_look_leaves_its_share_of_targets_undetected_and_births_bring_more():
    footprints, undetected, missed = Footprints(40), Undetected(), 1 - priors.DETECTION_PROBABILITY
    for at in (0j, 0j, 3000 + 500j):  # The last is so far off that the cells must grow.
        scans, found = scan([at + 1], at=at)
        footprints.meet(scans, found)
        undetected.update(scans, footprints)
    places = np.array([[5, 5], [3000, 500], [1500, 200], [-1e6, 0]], float)
    assert undetected.at(places) == pytest.approx([missed**2, missed, 1, 1])
    searched = undetected.searched()
    assert searched.probability.sum() * searched.cell**2 == pytest.approx(
        np.pi * 40**2 * (2 - missed**2 - missed), rel=0.1
    )
    undetected.predict(replaced=0.5, spread=0)
    assert 1 - undetected.at(places[:1]) == pytest.approx((1 - missed**2) / 2)


@pytest.mark.parametrize("stamps", ["detection", "sector", "scan"])
def test_the_time_of_a_sweep_is_found_only_where_a_stamp_covers_a_part_of_it(stamps):
    rng, phase = np.random.default_rng(0), np.sort(np.random.default_rng(1).random(9))
    within = {"detection": phase, "sector": np.floor(4 * phase) / 4, "scan": 0 * phase}[stamps]
    time = 2.5 * (np.arange(6)[:, None] + within).ravel()
    place = np.tile(300 * np.exp(2j * np.pi * phase), 6) + 4 * time + rng.normal(size=54)
    found = sweep_time(time, place[:, None].view(float), np.ones(54))
    assert found == pytest.approx(0 if stamps == "scan" else 2.5)

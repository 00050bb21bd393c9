"""The paper's theorems on seeded random problems, and a counterexample wherever one fails."""

import itertools
import math
from dataclasses import astuple

import numpy as np
import pytest

from uav_tracking.selection import (
    CRITERIA,
    Constants,
    Prior,
    exact_constants,
    exhaustive,
    greedy,
    greedy_guarantee,
    linear_model,
    quadratic_model,
    rank_one_model,
    spectral_bounds,
    theorem_5_bounds,
    theorem_6_bounds,
    utility,
    van_trees_bound,
)

COUNT = 5
SUBSETS = [frozenset(s) for k in range(COUNT + 1) for s in itertools.combinations(range(COUNT), k)]
NESTED = [(small, large) for small in SUBSETS for large in SUBSETS if small <= large]
CASES = [(seed, noise) for seed in range(6) for noise in (3.0, 0.3, 0.001)]
SLACK = 1 + 1e-9


def random_problem(seed, noise):
    """Dense, rank-one or block, in turn; complex for odd seeds."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(COUNT, 2, 2)) + (1j * rng.normal(size=(COUNT, 2, 2)) if seed % 2 else 0)
    covariances = [np.diag(rng.uniform(0.2, 3, 2)) for _ in range(2)]
    if seed % 3 == 0:
        return quadratic_model(x, rng.normal(size=(COUNT, 2)), noise, Prior(covariances[0]))
    if seed % 3 == 1:
        return rank_one_model(x[:, 0], noise, Prior(covariances[0]))
    return quadratic_model(x, None, noise, Prior(covariances), np.arange(COUNT) % 2)


def table(problem, criterion):
    """Every subset's utility, the pairs (fⱼ(S), fⱼ(T)) for S ⊆ T, and room for rounding."""
    f = {subset: utility(problem, subset, criterion) for subset in SUBSETS}
    pairs = [
        (f[small | {j}] - f[small], f[large | {j}] - f[large])
        for small, large in NESTED
        for j in set(range(COUNT)) - large
    ]
    return f, *np.transpose(pairs), 1e-8 * max(f.values())


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize(("seed", "noise"), CASES)
def test_monotonicity_and_both_propositions(seed, noise, criterion):
    problem = random_problem(seed, noise)
    f, early, late, rounding = table(problem, criterion)
    constants = exact_constants(problem, criterion)
    assert f[frozenset()] == 0
    assert early.min() >= -rounding
    assert constants.additive == pytest.approx((late - early).max(), abs=rounding)
    for small, large in NESTED:
        if r := len(large - small):
            rise = f[large] - f[small] - rounding
            singles = sum(f[small | {j}] - f[small] for j in large - small)
            assert rise <= (r - 1) * constants.additive + singles
            if math.isfinite(constants.multiplicative):
                assert rise <= (1 + (r - 1) * constants.multiplicative) / r * singles
    for k in range(1, COUNT + 1):
        reached, optimum = (f[frozenset(s(problem, k, criterion))] for s in (greedy, exhaustive))
        assert max(greedy_guarantee(constants, k, optimum)) - rounding <= reached
        assert reached <= optimum + rounding


@pytest.mark.parametrize(("seed", "noise"), CASES)
def test_t_is_modular_and_d_is_submodular(seed, noise):
    problem = random_problem(seed, noise)
    _, early, late, rounding = table(problem, "T")
    np.testing.assert_allclose(late, early, rtol=0, atol=rounding)
    _, early, late, rounding = table(problem, "D")
    assert (late <= early + rounding).all()
    for criterion in "DT":
        assert exact_constants(problem, criterion).multiplicative == pytest.approx(1)


@pytest.mark.parametrize(("seed", "criterion"), [(0, "A"), (1, "A"), (4, "A"), (0, "E"), (3, "E")])
def test_multiplicative_constant_follows_the_definition(seed, criterion):
    problem = random_problem(seed, 0.3)
    _, early, late, _ = table(problem, criterion)
    assert exact_constants(problem, criterion).multiplicative == pytest.approx((late / early).max())


def test_the_constants_come_from_every_triple():
    """Triples that start from no measurement, or that add only one, would give smaller values."""
    short_of = np.zeros(2)
    for seed in range(8):
        vectors = np.random.default_rng(seed).normal(size=(COUNT, 5))
        covariance = np.diag([9, 3, 1, 0.3, 0.1])
        information = [(a @ covariance @ a) * np.outer(a, a) / 0.1**2 for a in vectors]
        prior = np.linalg.inv(covariance)
        f = {s: -np.linalg.inv(prior + sum(information[j] for j in s)).trace() for s in SUBSETS}
        early, late, held, added = np.transpose(
            [
                (
                    f[small | {j}] - f[small],
                    f[large | {j}] - f[large],
                    len(small),
                    len(large - small),
                )
                for small, large in NESTED
                for j in set(range(COUNT)) - large
            ]
        )
        constants = exact_constants(rank_one_model(vectors, 0.1, Prior(covariance)))
        assert constants.multiplicative == pytest.approx((late / early).max())
        assert constants.additive == pytest.approx((late - early).max())
        worst = (late / early).argmax()
        short_of += held[worst] > 0, added[worst] > 1
    assert short_of.all()


def test_the_bounds_in_figures():
    """Readings of each axis, so that every matrix is diagonal and the bounds can be written out."""
    prior = Prior(np.diag([2.0, 0.5]), fisher=np.diag([0.8, 4.0]))
    model = np.eye(2), [0.5, 2.0], prior
    widest, narrowest = 1 / 0.8, 1 / (0.8 + 2 / 0.5**2)
    gamma = [(widest / narrowest) ** 2 * (2 * v + 1) / (0.5 * v + 1) for v in (0.25, 4)]
    additive = [
        narrowest**2 * (g - 1) / (2 * v + widest) for g, v in zip(gamma, (0.25, 4), strict=True)
    ]
    assert astuple(theorem_6_bounds(*model)) == pytest.approx((gamma[1], additive[0]))
    assert gamma[1] > gamma[0] and additive[0] > additive[1]  # Each has its own worst reading.
    spectral = widest / narrowest, (widest - narrowest) * 8 / 8.8
    assert astuple(spectral_bounds(rank_one_model(*model))) == pytest.approx(spectral)
    # These have the information diag(2, 0.5), diag(18, 8) and none.
    problem = quadratic_model([np.eye(2), np.diag([3, 4]), np.zeros((2, 2))], None, 1, prior)
    assert astuple(theorem_5_bounds(problem)) == pytest.approx((4, 10))


def test_measurements_that_gain_nothing_are_submodular():
    assert exact_constants(linear_model(np.zeros((3, 2)), 1, Prior(np.eye(2)))) == Constants(1, 0)


def test_proposition_2_in_figures():
    by_ratio, by_difference = greedy_guarantee(Constants(2.0, 0.5), 3, 10.0)
    assert by_ratio == pytest.approx(10 * (1 - math.exp(-0.5)))
    assert by_difference == pytest.approx(9 * (1 - 1 / math.e))


@pytest.mark.parametrize(("seed", "noise"), CASES)
def test_theorem_5_and_the_spectral_bounds_hold(seed, noise):
    problem = random_problem(seed, noise)
    for criterion, bounds in (("E", theorem_5_bounds(problem)), ("A", spectral_bounds(problem))):
        exact = exact_constants(problem, criterion)
        assert exact.multiplicative <= bounds.multiplicative * SLACK
        assert exact.additive <= bounds.additive * SLACK


def test_a_search_breaks_only_the_additive_half_of_theorem_6():
    rng = np.random.default_rng(0)
    broken = 0
    for _ in range(300):
        size = rng.integers(2, 5)
        vectors = rng.normal(size=(rng.integers(2, 7), size)) * 10 ** rng.uniform(-1, 1)
        model = vectors, 10 ** rng.uniform(-2, 2), Prior(np.diag(10 ** rng.uniform(-2, 2, size)))
        problem = rank_one_model(*model)
        exact = exact_constants(problem)
        published = theorem_6_bounds(*model)
        ours = spectral_bounds(problem)
        assert exact.multiplicative <= ours.multiplicative * SLACK
        assert ours.multiplicative <= published.multiplicative * SLACK
        assert exact.additive <= ours.additive * SLACK
        broken += exact.additive > published.additive * SLACK
    assert broken > 0


def test_theorem_6_additive_bound_depends_on_the_unit_of_the_readings():
    """Vectors times 10 and noise times 100 is the same experiment, read in other units."""
    vectors, prior = np.array([[1, 0], [2, 1], [2, -1]]), Prior(np.eye(2))
    for scale in (1, 10):
        model = scale * vectors, scale**2, prior
        assert exact_constants(rank_one_model(*model)).additive == pytest.approx(125 / 924)
        published = theorem_6_bounds(*model)
        assert published.multiplicative == pytest.approx(42**2)
        assert published.additive == pytest.approx((1 - 42**-2) / (scale**4 + 1))
    assert published.additive < 125 / 924 / 1000


def test_theorem_6_additive_bound_fails_for_unit_vectors_under_a_wide_prior():
    """Each information is aaᵀ/100. Vector 0 gains more after 1 and 2 than after 2 alone."""
    vectors = np.array([[1, 0], [0.6, 0.8], [0.8, 0.6]])

    def trace(*subset):
        rows = vectors[list(subset)]
        return 100 * np.linalg.inv(np.eye(2) + rows.T @ rows).trace()

    rise = (trace(1, 2) - trace(0, 1, 2)) - (trace(2) - trace(0, 2))
    model = vectors, 100, Prior(100 * np.eye(2))
    assert exact_constants(rank_one_model(*model)).additive == pytest.approx(rise)
    assert rise > 50 * theorem_6_bounds(*model).additive > 0


def test_e_has_no_finite_constant_when_information_is_singular():
    problem = linear_model(np.eye(2), 1, Prior(np.eye(2)))
    assert [utility(problem, s, "E") for s in ([0], [1], [0, 1])] == pytest.approx([0, 0, 1])
    assert exact_constants(problem, "E").multiplicative == math.inf
    assert theorem_5_bounds(problem).multiplicative == math.inf
    assert greedy_guarantee(theorem_5_bounds(problem), 2, 1.0) == pytest.approx((0, 0))


def test_theorem_2_needs_a_symmetric_x():
    """This form is zero for every θ, yet XPXᵀ would credit it with as much as the prior."""
    x = np.array([[0, 1], [-1, 0]])
    problem = quadratic_model([x, x + np.diag([1, 2])], None, 1, Prior(np.eye(2)))
    np.testing.assert_allclose(van_trees_bound(problem, [0]), np.eye(2))
    np.testing.assert_allclose(van_trees_bound(problem, [1]), np.diag([1 / 2, 1 / 5]), atol=1e-15)


def test_the_gain_in_the_proof_of_theorem_6_is_not_the_gain():
    """With P = σ = 1 the proof's x²/(x²(σ²P + 1)) is ½ for every x. The gain is x⁴/(x⁴ + 1)."""
    problem = rank_one_model([[0.5], [1], [2]], 1, Prior([[1]]))
    assert [utility(problem, [j]) for j in range(3)] == pytest.approx([1 / 17, 1 / 2, 16 / 17])


def test_the_bound_is_not_tight_at_high_snr():
    """θ and −θ give the same ½θ², so the posterior mean is 0 and its error is the prior's."""
    problem = rank_one_model(np.ones((100, 1)), 0.001, Prior([[1]]))
    assert van_trees_bound(problem, range(100)).item() == pytest.approx(1e-8)

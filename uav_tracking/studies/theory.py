"""The theory study: the paper's Figure 3, on problems small enough to try every subset."""

import functools
import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from uav_tracking import selection
from uav_tracking.config.schema import as_plain
from uav_tracking.results import Row, summary, write_summary, write_table
from uav_tracking.studies.runner import Arrays, checkpoints, run_instances
from uav_tracking.studies.theory_config import TheoryConfig
from uav_tracking.studies.theory_estimator import estimate, squared_error

NRMSE_COLUMNS = ("greedy_a", "exhaustive_a", "best_mse", "bound")
_KINDS = ("multiplicative", "additive")
_ROUNDING = 1e-9


def run_study(config: TheoryConfig, out: Path | None, jobs: int) -> Row:
    """Run the study and return its summary. With `out`, also write tables and a figure there."""
    with checkpoints({"study": "theory", **as_plain(config)}, out) as folder:
        task = functools.partial(run_instance, config)
        instances = run_instances(task, config.instances, folder, jobs, "theory")
        pooled = {name: np.stack([each[name] for each in instances], -1) for name in instances[0]}
        report = summary(
            as_plain(config), _error_rows(config, pooled), constants=_constant_rows(config, pooled)
        )
        if out:
            # Matplotlib takes long to import, and only --out needs it.
            from uav_tracking.drawing.theory_figures import draw_figure

            write_table(out / "constants.csv", report["constants"])
            draw_figure(report, out)
            write_summary(out, report)
    return report


def run_instance(config: TheoryConfig, index: int) -> Arrays:
    """`mse` (budget, 4), `utility` (budget, 3) and `constants` (SNR, source, kind) of a problem."""
    designing, choosing, scoring = (
        np.random.default_rng([config.seed + index, purpose]) for purpose in range(3)
    )
    vectors = designing.standard_normal((config.candidates, config.dimension))
    prior_std = np.broadcast_to(config.prior_std, config.dimension)
    prior = selection.Prior(np.diag(prior_std**2))
    problem = selection.rank_one_model(vectors, config.noise_std, prior)
    # The least of thousands of noisy errors flatters its subset, so other draws score it.
    choice = _scorer(vectors, prior_std, config.noise_std, config.choice_draws, choosing)
    score = _scorer(vectors, prior_std, config.noise_std, config.score_draws, scoring)
    order = selection.greedy(problem, config.candidates)
    constants = selection.exact_constants(problem)
    mse, utility = [], []
    for k in _budgets(config):
        optimal = selection.exhaustive(problem, k)
        best = min(itertools.combinations(range(config.candidates), k), key=choice)
        bound = selection.van_trees_bound(problem, best).trace()
        mse.append([score(np.sort(order[:k])), score(optimal), score(best), bound])
        reached, optimum = (selection.utility(problem, s) for s in (np.sort(order[:k]), optimal))
        utility.append([reached, optimum, max(selection.greedy_guarantee(constants, k, optimum))])
    return {
        "mse": np.array(mse) / (prior_std**2).sum(),
        "utility": np.array(utility),
        "constants": np.array([_constants(vectors, prior_std, snr) for snr in config.snr_db]),
    }


def _budgets(config: TheoryConfig) -> range:
    return range(config.dimension, config.candidates + 1)


def _scorer(
    vectors: np.ndarray,
    prior_std: np.ndarray,
    noise_std: float,
    draws: int,
    rng: np.random.Generator,
) -> Callable[[ArrayLike], float]:
    """A subset's mean squared error, over signals and noise that are drawn once."""
    whitened = vectors * prior_std
    signals = rng.standard_normal((draws, len(prior_std)))
    values = (signals @ whitened.T) ** 2 / 2 + rng.normal(0, noise_std, (draws, len(vectors)))

    def mse(subset: ArrayLike) -> float:
        kept = np.asarray(subset)
        estimates = estimate(whitened[kept], values[:, kept], noise_std)
        return squared_error(estimates * prior_std, signals * prior_std)

    return mse


def _constants(
    vectors: np.ndarray, prior_std: np.ndarray, snr_db: float
) -> list[tuple[float, ...]]:
    """A's constants: exact, by Theorem 6, and by the spectral bounds."""
    # For a Gaussian signal, an intensity's mean square is ¾(aᵀPa)².
    power = 0.75 * np.mean(((vectors * prior_std) ** 2).sum(axis=1) ** 2)
    model = vectors, np.sqrt(power / 10 ** (snr_db / 10)), selection.Prior(np.diag(prior_std**2))
    problem = selection.rank_one_model(*model)
    found = (
        selection.exact_constants(problem),
        selection.theorem_6_bounds(*model),
        selection.spectral_bounds(problem),
    )
    return [tuple(getattr(constants, kind) for kind in _KINDS) for constants in found]


def _error_rows(config: TheoryConfig, pooled: Arrays) -> list[Row]:
    rows = []
    for k, mse, utility in zip(_budgets(config), pooled["mse"], pooled["utility"], strict=True):
        reached, optimum, floor = utility
        fractions = np.divide(
            [reached, floor], optimum, np.ones((2, len(floor))), where=optimum > 0
        )
        rows.append(
            {
                "k": k,
                **dict(zip(NRMSE_COLUMNS, np.sqrt(mse.mean(axis=1)).tolist(), strict=True)),
                "greedy_optimal_rate": float((reached >= optimum).mean()),
                "least_utility_ratio": float(fractions[0].min()),
                "guaranteed_ratio": float(np.median(fractions[1])),
            }
        )
    return rows


def _constant_rows(config: TheoryConfig, pooled: Arrays) -> list[Row]:
    rows = []
    for snr, (exact, published, spectral) in zip(config.snr_db, pooled["constants"], strict=True):
        row: Row = {"snr_db": snr}
        for index, kind in enumerate(_KINDS):
            row[kind] = float(np.median(exact[index]))
            row[f"{kind}_theorem_6"] = float(np.median(published[index]))
            row[f"{kind}_spectral"] = float(np.median(spectral[index]))
            row[f"{kind}_violations"] = int(
                (exact[index] > published[index] * (1 + _ROUNDING)).sum()
            )
        rows.append(row)
    return sorted(rows, key=lambda row: row["snr_db"])

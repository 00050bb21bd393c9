"""Compare policies by Monte Carlo simulation, on common random numbers."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.special import stdtrit

from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_plain
from uav_tracking.errors import InputError
from uav_tracking.logs.source import reopen_source
from uav_tracking.results import Row, summary, write_summary, write_table
from uav_tracking.scoring.metrics import ASSOCIATED, FIGURES, figure_names
from uav_tracking.studies.runner import Arrays, checkpoints, run_instances
from uav_tracking.studies.sweeps import Sweep, points_of
from uav_tracking.studies.trial import run_trials
from uav_tracking.studies.variants import Policies

LABELS = ("policy", "criterion", "estimator")
STUDY_STEPS = 100
MAX_WORK = 5e10
"""Measurements over all steps, policies, values and instances: days of computing."""


def run_study(
    grid: Sequence[Sequence[Config]],
    instances: int,
    sweeps: Sequence[Sweep],
    out: Path | None,
    jobs: int = -1,
    policies: Policies | None = None,
) -> Row:
    """`grid` has the configs of each point of the `sweeps`, which differ in policy and criterion.

    With `policies` the caller is a program, so the study shows no progress and keeps no files.
    """
    points, grid = points_of(sweeps), [[with_steps(config) for config in row] for row in grid]
    work = sum(config.steps * (config.expected_gathered + 1000) for row in grid for config in row)
    if work * instances > MAX_WORK:
        raise InputError(
            f"the study is {work * instances / MAX_WORK:.1f} times the limit of {MAX_WORK:.0e} "
            "measurements: use fewer instances, steps, policies or values"
        )
    settings = {"study": "compare", "grid": [[as_plain(config) for config in row] for row in grid]}
    with contextlib.nullcontext() if policies else checkpoints(settings, out) as folder:
        task = functools.partial(_run_instance, grid, policies or Policies())
        runs = run_instances(task, instances, folder, jobs, "compare")
        stacked = {key: np.stack([run[key] for run in runs], axis=-1) for key in runs[0]}
        rows, samples, trials = [], [], []
        for place, first in enumerate(_baselines(sweeps, grid)):
            for index, config in enumerate(grid[place]):
                labels = points[place] | {name: getattr(config, name) for name in LABELS}
                own = dict(zip(FIGURES, stacked[f"figures_{place}"][index], strict=True))
                baseline = stacked[f"figures_{first}"][0, FIGURES.index(paired_figure(config))]
                rows.append(labels | _statistics(own, baseline, config))
                if config.link_rate:
                    rows[-1]["bits_per_second"] = stacked[f"bits_{place}"][index].mean()
                samples.append(own)
                kept = ("mse", "nees", *(ASSOCIATED if config.associates else ()))
                trials += [
                    labels | {"seed": config.seed + i} | {name: own[name][i] for name in kept}
                    for i in range(instances)
                ]
        swept = [sweep._asdict() for sweep in sweeps]
        extra: Row = {"sweep": swept[0], "sweeps": swept} if sweeps else {}
        report = summary(as_plain(grid[0][0]), _filled(rows), instances=instances, **extra)
        if out:
            from uav_tracking.drawing.compare_figures import draw_sweep, draw_time

            write_table(out / "instances.csv", trials)
            if sweeps:
                numeric = [sweep.name for sweep in sweeps if sweep.is_numeric]
                draw_sweep(report, samples, (*numeric, sweeps[0].name)[0], out / "sweep.png")
            else:
                draw_time(report, stacked["curve_0"], out)
            write_summary(out, report)
    return report


def _baselines(sweeps: Sequence[Sweep], grid: Sequence[Sequence[Config]]) -> Sequence[int]:
    """For each point, the one whose first policy it is paired with.

    That is itself. But with one policy, swept choices such as flights are paired with the first.
    """
    if any(len(configs) > 1 for configs in grid):
        return range(len(grid))
    points = points_of(sweeps)
    firsts = {sweep.name: sweep.values[0] for sweep in sweeps if not sweep.is_numeric}
    return [points.index(point | firsts) for point in points]


def _filled(rows: Sequence[Row]) -> list[Row]:
    """The rows with the same keys, as a figure may exist at only some of the points."""
    blank = dict.fromkeys(key for row in rows for key in row)
    return [blank | row for row in rows]


def paired_figure(config: Config) -> str:
    """What policies are ranked by. An MSE over matched pairs would reward dropping targets."""
    return "gospa" if config.associates else "mse"


def half_width(samples: np.ndarray) -> np.ndarray:
    """Of the 95% interval for the mean along the last axis, t(0.975, n − 1)·s/√n; NaN if n = 1."""
    count = samples.shape[-1]
    if count < 2:
        return np.full(samples.shape[:-1], np.nan)
    return stdtrit(count - 1, 0.975) * samples.std(axis=-1, ddof=1) / math.sqrt(count)


def with_steps(config: Config) -> Config:
    return (
        config
        if config.steps or not config.simulated
        else dataclasses.replace(config, steps=STUDY_STEPS)
    )


def _run_instance(grid: Sequence[Sequence[Config]], policies: Policies, instance: int) -> Arrays:
    arrays = {}
    for place, configs in enumerate(grid):
        seed = (configs[0].seed + instance) % 2**32
        source = reopen_source(dataclasses.replace(configs[0], seed=seed))
        trials, period = run_trials(source, configs, policies), configs[0].step_period
        arrays[f"figures_{place}"] = np.array([[*t.tally.figures(period).values()] for t in trials])
        arrays[f"bits_{place}"] = np.array([t.tally.bits_per_second(period) for t in trials])
        curves = (trial.history.curves() for trial in trials)
        arrays[f"curve_{place}"] = np.array([(c.place, c.mse, *c.matched) for c in curves])
    return arrays


def _statistics(figures: dict[str, np.ndarray], baseline: np.ndarray, config: Config) -> Row:
    """From each figure's values over the instances, and the baseline's error on the same ones.

    One diverged instance can swamp a mean difference, but not a mean of the ratios' logarithms.
    """
    mse, error, tiny = figures["mse"], figures[paired_figure(config)], np.finfo(float).eps
    difference, logs = error - baseline, np.log((error + tiny) / (baseline + tiny))
    with np.errstate(over="ignore"):
        ratios = np.exp(logs.mean() + half_width(logs) * np.array((-1, 1)))
    low, median, high = np.quantile(mse, (0.25, 0.5, 0.75))
    return {
        "mse": mse.mean(),
        "mse_median": median,
        "nees": np.median(figures["nees"]),
        **{name: figures[name].mean() for name in figure_names(config)[2:]},
        "mse_lower_quartile": low,
        "mse_upper_quartile": high,
        "difference": difference.mean(),
        "difference_low": difference.mean() - half_width(difference),
        "difference_high": difference.mean() + half_width(difference),
        "wins": np.heaviside(-difference, 0).mean(),
        "ratio": np.exp(logs.mean()),
        "ratio_low": ratios[0],
        "ratio_high": ratios[1],
    }

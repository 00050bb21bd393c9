"""Compare policies by Monte Carlo simulation, on common random numbers."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_plain, choose, parameters, updated
from uav_tracking.errors import InputError
from uav_tracking.logs.source import open_source
from uav_tracking.results import Row, summary, write_summary, write_table
from uav_tracking.scoring.metrics import FIGURES, MATCHED, figure_names
from uav_tracking.studies.runner import Arrays, checkpoints, run_instances
from uav_tracking.studies.trial import run_trials
from uav_tracking.studies.variants import Policies

STUDY_STEPS, MAX_VALUES = 100, 100
MAX_WORK = 5e10
"""Measurements over all steps, policies, values and instances: days of computing."""


class Sweep(NamedTuple):
    name: str
    values: tuple[float, ...]

    @classmethod
    def of(cls, given: str, words: Sequence[Any]) -> "Sweep":
        name = choose("parameter", given, parameters(Config))
        declared = parameters(Config)[name]
        if declared.kind not in (int, float):
            raise InputError(f"--sweep needs a numeric parameter, and {name} is not one")
        if not 0 < len(words) <= MAX_VALUES:
            raise InputError(f"--sweep takes from 1 to {MAX_VALUES} values")
        parsed = [declared.parse(name, word) for word in words]
        return cls(
            name, tuple(dict.fromkeys(value[0] if declared.is_list else value for value in parsed))
        )


def run_study(
    variants: Sequence[Config],
    instances: int,
    sweep: Sweep | None,
    out: Path | None,
    jobs: int = -1,
    policies: Policies | None = None,
) -> Row:
    """`variants` differ in policy and criterion only. The first is the baseline of differences.

    With `policies` the caller is a program, so the study shows no progress and keeps no files.
    """
    points = [{sweep.name: value} for value in sweep.values] if sweep else [{}]
    grid = [[with_steps(updated(variant, point)) for variant in variants] for point in points]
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
        figures = np.stack([run["figures"] for run in runs], axis=-1)
        rows, curves, trials = [], [], []
        for place, (point, configs) in enumerate(zip(points, grid, strict=True)):
            for index, config in enumerate(configs):
                labels = {
                    name: getattr(config, name) for name in ("policy", "criterion", "estimator")
                }
                labels = point | labels
                own = dict(zip(FIGURES, figures[place, index], strict=True))
                baseline = figures[place, 0, FIGURES.index(paired_figure(config))]
                rows.append(labels | _statistics(own, baseline, config))
                if config.link_rate:
                    rates = [run[f"bits_{place}"][index] for run in runs]
                    rows[-1]["bits_per_second"] = np.mean(rates)
                curves.append(np.stack([run[f"curve_{place}"][index] for run in runs], axis=-1))
                trials += [
                    {
                        **labels,
                        "seed": config.seed + i,
                        "mse": own["mse"][i],
                        "nees": own["nees"][i],
                        **{name: own[name][i] for name in MATCHED if config.associates},
                    }
                    for i in range(instances)
                ]
        extra = {"sweep": sweep._asdict()} if sweep else {}
        report = summary(as_plain(with_steps(variants[0])), rows, instances=instances, **extra)
        if out:
            from uav_tracking.drawing.compare_figures import draw_sweep, draw_time

            write_table(out / "instances.csv", trials)
            if sweep:
                draw_sweep(report, out / "sweep.png")
            else:
                draw_time(report, curves, out)
            write_summary(out, report)
    return report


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


def _run_instance(grid: list[list[Config]], policies: Policies, instance: int) -> Arrays:
    arrays, figures = {}, []
    for place, configs in enumerate(grid):
        seed = (configs[0].seed + instance) % 2**32
        source = open_source(dataclasses.replace(configs[0], seed=seed))
        trials = run_trials(source, configs, policies)
        period = configs[0].step_period
        figures.append([list(trial.tally.figures(period).values()) for trial in trials])
        arrays[f"bits_{place}"] = np.array([t.tally.bits_per_second(period) for t in trials])
        curves = (trial.history.curves() for trial in trials)
        arrays[f"curve_{place}"] = np.array([(c.place, c.mse, *c.matched) for c in curves])
    return arrays | {"figures": np.array(figures)}


def _statistics(figures: dict[str, np.ndarray], baseline: np.ndarray, config: Config) -> Row:
    """From each figure's values over the instances, and the baseline's error on the same ones."""
    mse, difference = figures["mse"], figures[paired_figure(config)] - baseline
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
        "wins": (difference < 0).mean(),
    }

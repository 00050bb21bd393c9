"""The figures of `compare`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.ticker import FuncFormatter, NullLocator
from scipy.special import bdtr

from uav_tracking.drawing.gospa_figure import SMOOTHED, draw_gospa, over_time
from uav_tracking.drawing.style import (
    legend_beside,
    literal,
    log_scale,
    new_figure,
    policy_style,
    save_figure,
)
from uav_tracking.results import Row, write_table
from uav_tracking.scoring.metrics import MATCHED, describe


def line_of(row: Row, position: int) -> dict[str, Any]:
    """Keywords for `plot`: the label and the look of a result row's policy."""
    label = describe(row["policy"], row["criterion"])
    criterion = row["criterion"] if label != row["policy"] else None
    return {"label": literal(label), **policy_style(row["policy"], criterion, position)}


def draw_time(report: Row, curves: Sequence[np.ndarray], out: Path) -> None:
    """Each curve is (6, steps, instances): the step, the MSE, and then the MATCHED figures."""
    config, count = report["config"], report["instances"]
    figure, ((axes,),) = new_figure(size=(8.5, 4.6))
    # The order statistics that bracket a median with 95% confidence; all of a small sample.
    outside = max(int((bdtr(np.arange(count), count, 0.5) <= 0.025).sum()), 1)
    table, lines = [], []
    for position, (row, curve) in enumerate(zip(report["results"], curves, strict=True)):
        steps, mse, matched = curve[0, :, 0], curve[1], curve[2:].mean(axis=2)
        time, ranked, line = steps * config["step_period"], np.sort(mse), line_of(row, position)
        lines.append((*over_time(steps, matched, config["step_period"]), line))
        columns = {
            "time": time,
            "mse": mse.mean(axis=1),
            "mse_median": np.median(mse, axis=1),
            "median_low": ranked[:, outside - 1],
            "median_high": ranked[:, -outside],
        }
        axes.plot(
            time, columns["mse_median"], markevery=(position / 80, 0.1), linewidth=1.3, **line
        )
        band = columns["median_low"], columns["median_high"]
        axes.fill_between(time, *band, color=line["color"], alpha=0.15, linewidth=0)
        labels = {name: row[name] for name in ("policy", "criterion")}
        table += [
            labels | dict(zip(columns, at, strict=True))
            for at in zip(*columns.values(), strict=True)
        ]
    band_name = "95% confidence band" if count > 5 else "range"
    axes.set(xlabel="time (s)", ylabel="MSE (m²)")
    budget = f"{100 * config['budget_fraction']:g}% budget"
    budget = f"{config['link_rate']:,} bit/s" if config["link_rate"] else budget
    axes.set_title(f"{budget}: median of {count} instances, with its {band_name}")
    save_errors(figure, axes, out / "mse.png")
    write_table(out / "mse_by_step.csv", table)
    draw_gospa(lines, out, f"{budget}: mean of {count} instances. {SMOOTHED}")


def draw_sweep(report: Row, path: Path) -> None:
    name, values = report["sweep"]["name"], report["sweep"]["values"]
    rows = report["results"]
    figure, ((axes,),) = new_figure(size=(8.5, 4.6))
    policies, lines = len(rows) // len(values), []
    drawn: dict[bytes, Any] = {}
    for position in range(policies):
        own = sorted(rows[position::policies], key=lambda row: row[name])
        x, median, low, high = np.array(
            [
                [row[k] for row in own]
                for k in (name, "mse_median", "mse_lower_quartile", "mse_upper_quartile")
            ]
        )
        line = line_of(own[0], position)
        lines.append((x, np.array([[row.get(k, np.nan) for row in own] for k in MATCHED]), line))
        if same := drawn.get(median.tobytes()):  # One line would hide the other.
            same.set_label(f"{same.get_label()} = {line['label']}")
            continue
        (drawn[median.tobytes()],) = axes.plot(x, median, **line)
        axes.fill_between(x, low, high, color=line["color"], alpha=0.15, linewidth=0)
    if min(values) > 0 and max(values) >= (4 if name == "link_rate" else 20) * min(values):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if len(values) <= 10:
        axes.set_xticks(values)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))
    axes.set(
        xlabel="link_rate (bit/s a leader)" if name == "link_rate" else name, ylabel="MSE (m²)"
    )
    subject = "Error against bit rate" if name == "link_rate" else "Error"
    axes.set_title(f"{subject}: median and quartiles of {report['instances']} instances")
    save_errors(figure, axes, path)
    draw_gospa(lines, path.parent, f"Mean of {report['instances']} instances", name)


def save_errors(figure: Any, axes: Any, path: Path) -> None:
    """Finish and save a figure of several policies' errors."""
    log_scale(axes)
    legend_beside(axes)
    save_figure(figure, path)

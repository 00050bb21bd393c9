"""The figures of `compare`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullLocator
from scipy.special import bdtr

from uav_tracking.config.schema import as_text
from uav_tracking.drawing.gospa_figure import SMOOTHED, draw_gospa, over_time
from uav_tracking.drawing.style import (
    legend_below,
    legend_beside,
    literal,
    log_scale,
    new_figure,
    policy_style,
    save_figure,
    setting_style,
)
from uav_tracking.results import Row, write_table
from uav_tracking.scoring.metrics import MATCHED, describe

Samples = Mapping[str, np.ndarray]
"""Each figure's value in every instance."""
_PANELS = {
    "held": "share of targets held",
    "time_to_find": "time to find a new target (s)",
    "gospa": "GOSPA (m)",
    "mse": "MSE (m²)",
}


def line_of(row: Row, position: int) -> dict[str, Any]:
    """Keywords for `plot`: the label and the look of a result row's policy."""
    label = describe(row["policy"], row["criterion"])
    criterion = row["criterion"] if label != row["policy"] else None
    return {"label": literal(label), **policy_style(row["policy"], criterion, position)}


def draw_time(report: Row, curves: np.ndarray, out: Path) -> None:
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


def draw_sweep(report: Row, samples: Sequence[Samples], across: str, path: Path) -> None:
    """`samples` are those of each result, and the swept parameter `across` runs along x."""
    rows, count = report["results"], report["instances"]
    (values,) = (each["values"] for each in report["sweeps"] if each["name"] == across)
    numeric, series = not isinstance(values[0], str | bool), _series(report, across)
    names = [*_PANELS] if "held" in rows[0] else ["mse"]
    side = 2 if len(names) > 1 else 1
    figure, grid = new_figure(side, side, size=(8.5, 2.8 + 1.8 * side))
    lines, drawn = [], dict[bytes, Any]()
    for position, (members, look) in enumerate(series):
        own = [rows[i][across] for i in members]
        x = np.array(own if numeric else [values.index(value) for value in own])
        members, x = [members[i] for i in x.argsort()], np.sort(x)
        figures = np.array([[samples[i][name] for i in members] for name in (*names, *MATCHED)])
        lines.append((x, figures[len(names) :].mean(axis=2), look))
        quartiles = np.quantile(figures[: len(names)], (0.25, 0.5, 0.75), axis=2)
        if numeric and (same := drawn.get(quartiles.tobytes())):  # One line would hide the other.
            same.set_label(f"{same.get_label()} = {look['label']}")
            continue
        for axes, low, median, high in zip(grid.flat, *quartiles, strict=True):
            if numeric:
                drawn.setdefault(quartiles.tobytes(), *axes.plot(x, median, **look))
                axes.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)
            else:  # Choices have no order, so no line joins them.
                beside = x + 0.6 * ((position + 0.5) / len(series) - 0.5)
                hollow = "white" if look["linestyle"] != "-" else None
                if axes is not grid[-1, -1]:  # The MSE's logarithmic axis has no zero for a bar.
                    axes.bar(beside, median, 0.5 / len(series), color=look["color"], alpha=0.25)
                axes.vlines(beside, low, high, color=look["color"])
                axes.plot(beside, median, **look | {"linestyle": "", "markersize": 8}, mfc=hollow)
    for axes, name in zip(grid.flat, names, strict=True):
        _mark_values(axes, across, values, numeric)
        axes.set_ylabel(_PANELS[name])
        if name == "mse":
            log_scale(axes)
        else:
            axes.set_ylim(0, 1.05 * (1 if name == "held" else max(axes.dataLim.ymax, 1e-9)))
    if side > 1:
        figure.suptitle(f"Median and quartiles of {count} instances")
        legend_below(figure, grid[0, 0])
    else:
        subject = "Error against bit rate" if across == "link_rate" else "Error"
        axes.set_title(f"{subject}: median and quartiles of {count} instances")
        legend_beside(axes)
    save_figure(figure, path)
    if numeric:
        draw_gospa(lines, path.parent, f"Mean of {count} instances", across)


def _series(report: Row, across: str) -> list[tuple[list[int], dict[str, Any]]]:
    """The results that differ only in `across`, by their indices, with keywords for `plot`."""
    rows, groups = report["results"], defaultdict(list)
    others = [each["name"] for each in report["sweeps"]]
    others = [name for name in others if name not in (across, "policy", "criterion")]
    for index, row in enumerate(rows):
        policy = itemgetter("policy", "criterion")(row | {across: ""})
        groups[policy, tuple(f"{name} {as_text(row[name])}" for name in others)].append(index)
    policies, settings = ([*dict.fromkeys(part)] for part in zip(*groups, strict=True))
    series = []
    for (policy, setting), members in groups.items():
        look = line_of(rows[members[0]] | {across: ""}, policies.index(policy))
        if others:  # With several policies the colour stays the policy's.
            own = setting_style(settings.index(setting))
            look |= own if len(policies) == 1 else {"marker": own["marker"]}
        name = f"criterion {policy[1]}" if across == "policy" else look["label"].strip()
        label = ", ".join((name, *map(literal, setting)))
        series.append((members, look | {"label": label}))
    return series


def _mark_values(axes: Axes, name: str, values: Sequence[Any], numeric: bool) -> None:
    axes.set_xlabel("link_rate (bit/s a leader)" if name == "link_rate" else name)
    if not numeric:
        labels = [literal(as_text(value)) for value in values]
        tilt = 25 if len(labels) * max(map(len, labels)) > 45 else 0
        axes.set_xticks(range(len(labels)), labels, rotation=tilt, ha="right" if tilt else "center")
        axes.set_xlim(-0.5, len(labels) - 0.5)
        return
    if min(values) > 0 and max(values) >= (4 if name == "link_rate" else 20) * min(values):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(NullLocator())
    if len(values) <= 10:
        axes.set_xticks(values)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,g}"))


def save_errors(figure: Any, axes: Any, path: Path) -> None:
    """Finish and save a figure of several policies' errors."""
    log_scale(axes)
    legend_beside(axes)
    save_figure(figure, path)

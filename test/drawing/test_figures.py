"""The Matplotlib figures."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from uav_tracking.config.parameters import make_config
from uav_tracking.drawing.gospa_figure import over_time
from uav_tracking.drawing.style import log_scale, new_figure
from uav_tracking.scoring.history import CAPACITY, Series
from uav_tracking.studies.compare import run_study
from uav_tracking.studies.sweeps import Sweep

BAG = Path(__file__).parents[1] / "data" / "format_1"
DRAW_IN_A_NEW_INTERPRETER = """
import pkgutil, pathlib, sys, matplotlib
before = repr(dict.items(matplotlib.rcParams))
from uav_tracking import drawing
for module in pkgutil.iter_modules(drawing.__path__):
    __import__(f"uav_tracking.drawing.{module.name}")
from uav_tracking.bags.recording import Recording
from uav_tracking.studies.analysis import analyze
analyze(Recording(pathlib.Path(sys.argv[1])), pathlib.Path(sys.argv[2]), False)
assert repr(dict.items(matplotlib.rcParams)) == before and "matplotlib.pyplot" not in sys.modules
"""


def test_drawing_leaves_matplotlibs_settings_and_backend_alone(tmp_path):
    command = [sys.executable, "-c", DRAW_IN_A_NEW_INTERPRETER, BAG, tmp_path / "out"]
    subprocess.run(command, check=True)
    assert (tmp_path / "out" / "errors.png").exists()


def test_a_logarithmic_axis_has_plain_numbers():
    figure, ((axes,),) = new_figure()
    axes.plot([0.18, 0.7])
    log_scale(axes)
    figure.draw_without_rendering()
    assert {"0.2", "0.6"} <= {label.get_text() for label in axes.get_yticklabels(minor=True)}


def test_switches_add_up_over_a_history_that_has_been_averaged():
    series = Series(5)
    for step in range(4 * CAPACITY):
        series.add((step, 0.5, step % 2, np.nan, step % 100 == 0))
    steps, *figures = series.columns()
    time, (gospa, missed, false, switches) = over_time(steps, np.array(figures), 0.1)
    assert time[-1] == pytest.approx(0.4 * CAPACITY, rel=0.02) and np.isnan(false).all()
    assert np.allclose((gospa, missed), 0.5) and switches[-1] == pytest.approx(4 * CAPACITY / 100)


def test_a_sweep_draws_gospa_only_where_targets_are_not_named(tmp_path):
    for labelled, pictures in ((True, {"sweep"}), (False, {"sweep", "gospa"})):
        config = make_config({"labelled": labelled, "steps": 6, "num_targets": 2})
        grid = [[replace(config, budget_fraction=share)] for share in (0.2, 1)]
        run_study(grid, 1, [Sweep("budget_fraction", (0.2, 1))], tmp_path / str(labelled), jobs=1)
        assert {path.stem for path in tmp_path.glob(f"{labelled}/*.png")} == pictures

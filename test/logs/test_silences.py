"""Time in which no sensor scanned costs nothing."""

import numpy as np
import pytest

from uav_tracking import replay
from uav_tracking.config.settings import FilterSettings
from uav_tracking.logs import gaps
from uav_tracking.models.motion import FixedModel

GIVEN = {"fit": False, "policy": "all"}


def bursts(folder, starts, name="buoy", period=0.1, rows=20):
    rng, lines = np.random.default_rng(0), ["time,sensor,sensor_x,sensor_y,target,range,bearing"]
    for time in np.add.outer(starts, period * np.arange(rows)).ravel():
        lines.append(f"{time:.2f},mast,0,0,{name},{rng.normal(20, 0.1)},{rng.normal(0, 0.01)}")
    (folder / "log.csv").write_text("\n".join(lines))
    (folder / "truth.csv").write_text("time,target,x,y\n0,buoy,20,0")
    return folder / "log.csv", folder / "truth.csv"


def test_only_silences_that_would_take_most_of_the_run_are_skipped():
    assert len(gaps.steps_to_run(np.arange(0, 10**5, 100))) == 10**5 - 99
    assert len(gaps.steps_to_run(np.array([*range(5000), 9000]))) == 9001
    run = gaps.steps_to_run(np.array([0, 500, 10**6]), delay=2)
    assert run.tolist() == [*range(513), 10**6]


def test_two_rows_a_million_steps_apart_take_a_dozen(tmp_path):
    done = replay(*bursts(tmp_path, [0, 1e5], rows=1), **GIVEN)
    assert done.tracks["time"].round(1).tolist() == [*(np.arange(11) / 10), 1e5]
    assert np.isfinite(done.mse).nonzero()[0].tolist() == [*range(11), 10**6]


@pytest.mark.parametrize("link", [{}, {"policy": "fused", "link_rate": 2400}])
def test_a_still_target_keeps_its_id_across_a_skipped_silence(tmp_path, link):
    tracks = replay(*bursts(tmp_path, [0, 400], name=""), **GIVEN | link).tracks
    assert len(set(tracks["track"])) == 1 and len(tracks) < 60
    assert tracks[-1][["time", "x"]].tolist() == pytest.approx((401.9, 20), abs=0.2)


def test_skipping_changes_no_named_track(tmp_path, monkeypatch):
    files = bursts(tmp_path, [0, 30])
    whole = replay(*files, **GIVEN).tracks
    monkeypatch.setattr(gaps, "MAX_SILENT_STEPS", 0)
    skipped = replay(*files, **GIVEN).tracks
    assert len(skipped) == 50 < len(whole)
    for column in ("x", "velocity_y", "covariance_xx"):
        assert skipped[column][-20:] == pytest.approx(whole[column][-20:], rel=1e-6)


def test_silences_do_not_lengthen_the_fitted_step(tmp_path):
    log, _ = bursts(tmp_path, [0, 7200, 36_000], period=0.04)
    assert replay(log).config["step_period"] == pytest.approx(0.04)


@pytest.mark.parametrize("motion_model", ["random_walk", "constant_velocity", "imm"])
def test_a_long_prediction_is_that_of_its_steps(motion_model):
    model = FixedModel(FilterSettings(motion_model=motion_model))
    state = stepped = model.start(np.array([[4e6, -30.0]]), np.array([[[2, 0.5], [0.5, 1]]]))
    state.mean[..., 2:] += 3
    for _ in range(300):
        stepped = model.predict(stepped, 1)
    for name, found in vars(model.predict(state, 300)).items():
        assert found == pytest.approx(getattr(stepped, name), rel=1e-9, abs=1e-6)

"""What happened in a recorded run. The bag is streamed, so its length costs no memory."""

import contextlib
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from uav_tracking.bags.recording import Recording
from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_plain
from uav_tracking.drawing.chart import chart_of
from uav_tracking.drawing.layers import Scene
from uav_tracking.drawing.scene import SceneBuilder
from uav_tracking.drawing.search import SensorPaths
from uav_tracking.drawing.traffic import Traffic
from uav_tracking.errors import InputError
from uav_tracking.messages.assembler import (
    LAST_SEEN,
    POSE,
    SCAN,
    SEARCHED,
    SIZE,
    TRACKS,
    TRUTH,
    UPLINK,
    AssembledStep,
)
from uav_tracking.outputs import Outputs, open_sinks
from uav_tracking.results import Row, open_table, summary, write_summary, write_table
from uav_tracking.scoring.metrics import MATCHED, Outcome, Score, policies_of

MAX_FRAMES = 150
_SCORED, _DRAWN = (TRUTH, TRACKS, UPLINK), (LAST_SEEN, SEARCHED, POSE)


def analyze(recording: Recording, out: Path | None, animate: bool) -> Row:
    config, traffic = recording.run_info.config, Traffic(recording.run_info)
    missing, is_mapped = 0, bool(out) and SensorPaths.shown_in(recording.run_info)
    with open_sinks(out) as sinks, contextlib.ExitStack() as stack:
        run, tables = Outputs(recording.run_info, sinks), list[Any]()
        for step in recording.steps(_SCORED + _DRAWN * is_mapped):
            if not (outcome := step.outcome):
                missing += bool(config.sensors and run.tally.steps)  # Such a run may skip steps.
                continue
            if run.scenes.latest and not (step.rewound or config.sensors):
                missing += step.number - run.scenes.latest.tracks.step - 1
            run.run_info = recording.run_info
            run.add(outcome)
            traffic.add(run.history.place, outcome, step.each(SIZE))
            if out:
                tables = tables or [
                    stack.enter_context(open_table(out / f"{n}.csv")) for n in ("steps", "uplinks")
                ]
                tables[0](_step_row(outcome, run.score, config))
                for row in _uplink_rows(step):
                    tables[1](row)
    problems = recording.problems + ([f"{missing} steps have no tracks"] if missing else [])
    if not run.tally.steps:
        cause = f" ({problems[-1]})" if problems else ""
        raise InputError(f"{recording.path}: the bag has no control_unit/tracks to analyze{cause}")
    report = summary(
        as_plain(config),
        [run.tally.row(config) | traffic.link_figures()],
        steps=run.tally.steps,
        policy_changes=[{"step": step, "policy": name} for step, name in run.history.changes],
        partial=bool(problems),
        problems=problems,
    )
    if out:
        _save(recording, run, traffic, out, animate)
        write_summary(out, report)
    return report


def _step_row(outcome: Outcome, result: Score, config: Config) -> Row:
    return {
        "step": outcome.tracks.step,
        "time": round(outcome.tracks.step * config.step_period, 9),
        "policy": policies_of(outcome),
        "mse": result.mse,
        "nees": result.nees,
        "covariance_trace": result.covariance_trace,
        "gathered": sum(uplink.gathered for uplink in outcome.uplinks),
        "sent": sum(len(uplink.measurements) for uplink in outcome.uplinks),
        **{name: getattr(result, name) for name in MATCHED if config.associates},
    }


def _uplink_rows(step: AssembledStep) -> Iterator[Row]:
    for leader, uplink in step.each(UPLINK).items():
        yield {
            "step": step.number,
            "leader": leader,
            **as_plain(uplink.live),
            "gathered": uplink.gathered,
            "budget": uplink.budget,
            "sent": len(uplink.measurements),
            "bytes": step.parts.get((SIZE, leader)),
        }


def _save(recording: Recording, run: Outputs, traffic: Traffic, out: Path, animate: bool) -> None:
    from uav_tracking.drawing.run_figures import draw_analysis, sent_kinds
    from uav_tracking.drawing.scene_figure import save_animation
    from uav_tracking.drawing.trajectories_figure import draw_trajectories

    run_info, sent, errors = recording.run_info, traffic.selected, run.tally.mse_by_target()
    titles = {code: f"{kind}_sent" for code, kind in sent_kinds(traffic).items()}
    totals = sent.sum(axis=0) if run_info.config.labelled else None
    if not np.isnan(errors).all() or (totals is not None and totals[: len(run_info.targets)].any()):
        rows = (
            {"target": name, "mse": errors[target]}
            | {
                title: totals[target, code] if totals is not None else None
                for code, title in titles.items()
            }
            for target, name in enumerate(run_info.targets)
        )
        write_table(out / "targets.csv", rows)
    if sent.any():
        rows = (
            {"sensor": run_info.sensors[uav], "target": traffic.subjects[target]}
            | {title: sent[uav, target, code] for code, title in titles.items()}
            for uav, target in np.argwhere(sent.any(axis=2))
        )
        write_table(out / "selected.csv", rows)
    draw_analysis(run.history, errors, traffic, out)
    draw_trajectories({"Tracks": (run.trajectories, run.scenes)}, out / "trajectories.png")
    if animate:
        scenes = _scenes(recording, run.tally.steps)
        save_animation(scenes, run_info, chart_of(run.history, run_info.config), out / "run.gif")


def _scenes(recording: Recording, steps: int) -> Iterator[tuple[float, Scene]]:
    """Evenly spaced scenes, each with the share of the run that has passed."""
    builder, stride, count = SceneBuilder(recording.run_info), math.ceil(steps / MAX_FRAMES), 0
    detections = (SCAN,) if recording.run_info.config.associates else ()
    for step in recording.steps(_SCORED + _DRAWN + detections):
        if outcome := step.outcome:
            builder.run_info = recording.run_info
            builder.add(outcome)
            if count % stride == 0:
                scans = (scan.measurements for scan in step.each(SCAN).values())
                yield (count + 1) / steps, builder.scene(step.each(POSE), scans)
            count += 1

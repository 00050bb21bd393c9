"""Make a report, from its input to its files."""

import collections
import dataclasses
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from uav_tracking.errors import InputError
from uav_tracking.logs.tracks_file import as_rows
from uav_tracking.progress import Progress
from uav_tracking.report import tables
from uav_tracking.report.inputs import EVERY_DETECTION, ReportInput, read_replay
from uav_tracking.report.objects import Objects, find_objects
from uav_tracking.report.page import page
from uav_tracking.report.scores import read_truths, scores, usual_cutoff
from uav_tracking.report.station import read_station
from uav_tracking.results import Row, make_folder, to_json, write_text
from uav_tracking.studies import packet_log
from uav_tracking.studies.replay import Replay
from uav_tracking.studies.station import is_station_folder
from uav_tracking.text import listed, natural_key


def make_report(replay: Replay, truth: Path | None, out: Path, progress: Progress) -> Row:
    """Write the files for the input of `replay`, and return what summary.json holds."""
    if truth and not truth.is_file():
        raise InputError(f"{truth}: there is no such file")
    if replay.path.name == packet_log.NAME:
        replay = dataclasses.replace(replay, path=replay.path.parent)
    given = _read(replay, truth)
    if truth and not given.log:
        for flight in given.flights:
            flight.truths = read_truths(truth, flight)
    if truth and not any(flight.truths for flight in given.flights):
        raise InputError(f"{truth}: none of its times is within those of {replay.path}")
    try:
        found = [find_objects(flight, progress) for flight in given.flights]
        progress("scoring" if truth else "writing")
        lists = tables.numbered([tables.object_table(each) for each in found])
        report = {
            "partial": False,
            **given.summary,
            "results": _scores(found, replay.given.get("gospa_cutoff"), bool(truth)),
            "sensors": _sensors(found, given),
            "links": given.links,
            "objects": [row for table in lists for row in as_rows(table)],
            "problems": [*given.summary.get("problems", ()), *_unplaced(found)],
        }
        progress("writing")
        make_folder(out)
        tables.write_csv(out / "objects.csv", lists)
        smoothed = tables.numbered([tables.smoothed_table(each) for each in found])
        tables.write_csv(out / "smoothed.csv", smoothed)
        assigned = tables.numbered([tables.assignment_table(each, given.log) for each in found])
        tables.write_csv(out / "assignments.csv", assigned)
        tables.write_geojson(out, found, lists)
        write_text(out / "report.html", page(replay.path.resolve().name, report, found, lists))
        write_text(out / "summary.json", (to_json(report), "\n"))
    finally:
        progress("")
    return report


def _read(replay: Replay, truth: Path | None) -> ReportInput:
    typed, is_station = replay.layers[-1], is_station_folder(replay.path)
    if is_station:
        idle, why = typed.keys() - {"gospa_cutoff"}, "a ground station's folder has its settings"
    else:
        idle, why = typed.keys() & {*EVERY_DETECTION, "budget_fraction"}, "every detection is used"
    if idle:
        logging.getLogger(__name__).warning(f"ignored {', '.join(sorted(idle))}: {why}")
    return read_station(replay.path, replay.tracking) if is_station else read_replay(replay, truth)


def _unplaced(flights: Sequence[Objects]) -> Iterator[str]:
    for objects in flights:
        named = objects.flight.detections.track[objects.flight.is_named]
        if len(ids := np.setdiff1d(named, objects.track)):
            names = listed([str(each) for each in objects.flight.run_info.names_of(ids)], 10)
            yield f"the readings of {names} fix no position, so they are not listed"


def _scores(flights: Sequence[Objects], cutoff: float | None, from_file: bool) -> list[Row]:
    """A bag's own truth has its own cut-off, and one `from_file` has none."""
    return [
        ({"flight": number} if len(flights) > 1 else {}) | row
        for number, objects in enumerate(flights, 1)
        if (flight := objects.flight).truths
        for row in scores(objects, flight.truths, cutoff or from_file * usual_cutoff(flight))
    ]


def _sensors(flights: Sequence[Objects], given: ReportInput) -> list[Row]:
    """What each sensor detected, and where it was audited how well that agrees with the tracks."""
    heard, used = collections.Counter[str](), collections.Counter[str]()
    silences: dict[str, float] = {}
    for objects in flights:
        names = objects.flight.sensor_names
        heard.update(names)
        used.update(
            names[np.concatenate([np.zeros(0, int), *(p.detections for p in objects.paths)])]
        )
        for name, silence in objects.flight.silences().items():
            silences[name] = max(silences.get(name, 0), silence)
    audited = {
        row["sensor"]: {"longest_silence": silences[row["sensor"]]}
        | {name: value for name, value in row.items() if name.endswith(("_nis", "_mean"))}
        for row in given.summary.get("sensors", ())
    }
    return [
        {
            "sensor": name,
            "detections": heard[name],
            "in_objects": used[name],
            **audited.get(name, {}),
        }
        for name in dict.fromkeys((*audited, *sorted(heard, key=natural_key)))
        if name
    ]

"""report.html: one file with no script, which can be mailed and printed."""

import datetime
import html
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from uav_tracking import __version__
from uav_tracking.drawing.overview import map_svg, overview
from uav_tracking.logs.tracks_file import ByTitle, as_rows
from uav_tracking.report.objects import Objects
from uav_tracking.results import Row

MAX_ROWS = 2000
"""The most rows of one table on the page. objects.csv has them all."""
UNIX_TIMES = (9e8, 1e10)
"""Times in this span are shown as dates."""

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1b1b1b; background: #fff;
  max-width: 62rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.5em; margin-bottom: .3em; overflow-wrap: anywhere; }
h2 { font-size: 1.15em; margin: 1.6em 0 .4em; break-after: avoid; }
.verdict { border: 1px solid; border-left-width: 6px; padding: .6em .9em; }
.trusted { border-color: #009E73; } .doubted { border-color: #D55E00; font-weight: 600; }
.note { color: #555; font-size: .87em; }
figure { margin: 1em 0; text-align: center; break-inside: avoid; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .25em .6em; border-bottom: 1px solid #ddd;
  text-align: left; vertical-align: top; }
th { border-color: #555; vertical-align: bottom; }
td { max-width: 22em; }
.number { text-align: right; } td.number { white-space: nowrap; }
tr { break-inside: avoid; }
@page { margin: 14mm; }
@media print { body { font-size: 9pt; margin: 0; padding: 0; } .table { overflow: visible; }
  th, td { padding: .2em .4em; } }
"""
_SCATTER = (
    "Scatter is how far a sensor's readings lie from the tracks, against what its noise leads one "
    "to expect. It should be near 1. Detections of no object are clutter, or were too few."
)
_SENT = "The radio carried few of the detections. Each track that it carried counts as one."
_HEADINGS = {
    "track": "Object",
    "first_seen": "First seen",
    "last_seen": "Last seen",
    "x": "x (m)",
    "y": "y (m)",
    "z": "z (m)",
    "uncertainty": "Within (m)",
    "bits_per_second": "Rate (bit/s)",
    "loss": "Packets lost",
    "longest_silence": "Longest silence (s)",
    "in_objects": "Of an object",
    "rmse": "Error (m)",
    "nees": "NEES",
    "gospa": "GOSPA (m)",
    "cutoff": "Cut-off (m)",
}


def page(
    name: str, report: Row, flights: Sequence[Objects], tables: Sequence[ByTitle]
) -> Iterator[str]:
    """`report` is what summary.json holds, and `tables` has each flight's objects."""
    title = html.escape(f"Report of {name}")
    yield (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        '<meta http-equiv="Content-Security-Policy" '
        "content=\"default-src 'none'; style-src 'unsafe-inline'; img-src data:\">"
        f'<link rel="icon" href="data:,"><title>{title}</title><style>{_STYLE}</style></head>\n'
        f"<body><h1>{title}</h1>\n"
    )
    yield _paragraph(report["verdict"], f"verdict {'trusted' if report['trusted'] else 'doubted'}")
    if problems := report.get("problems"):
        lead = "Part of the input is missing" if report["partial"] else "Note"
        yield _paragraph(f"{lead}: {'; '.join(problems)}.", "verdict doubted" * report["partial"])
    for number, (objects, table) in enumerate(zip(flights, tables, strict=True), 1):
        several = f"Flight {number} of {len(flights)}: " * (len(flights) > 1)
        yield from _flight(several, objects, as_rows(table))
    if report["sensors"]:
        yield "<h2>Sensors</h2>\n" + _table(map(_sensor, report["sensors"]))
        yield _paragraph(_SENT if "packets" in report else _SCATTER, "note")
    if report["links"]:
        yield "<h2>Links</h2>\n" + _table(row | _share(row, "loss") for row in report["links"])
    if scores := report["results"]:
        yield "<h2>Scores against the truth</h2>\n"
        yield _table(scores)
        matched = " Missed and false are means over the steps." * ("gospa" in scores[0])
        yield _paragraph(
            f"The error is a root mean square, where both have the target.{matched}", "note"
        )
    yield _paragraph(f"Made by uav-tracking {__version__}.", "note") + "</body></html>\n"


def _flight(prefix: str, objects: Objects, rows: Sequence[Row]) -> Iterator[str]:
    info, steps = objects.flight.run_info, objects.flight.steps
    start, end = (info.time_of(step) for step in (steps[0], steps[-1]))
    count = f"{len(rows):,} object{'s' * (len(rows) != 1)}" if rows else "Nothing"
    moved = f", of which {sum(row['moved'] for row in rows) or 'none'} moved" * (len(rows) > 1)
    yield f"<h2>{prefix}{count} found{moved}</h2>\n"
    dated = UNIX_TIMES[0] < start <= end < UNIX_TIMES[1]
    clock = (
        "%H:%M:%S" if dated and _when(start, "%F") == _when(end, "%F") else "%F %H:%M:%S" * dated
    )
    span = f"From {_when(start, '%F %H:%M:%S' * dated)} to {_when(end, clock)}{' UTC' * dated}."
    if info.origin:
        span += " The map's 0, 0 is at {:.6f}, {:.6f}, and north is up.".format(*info.origin)
    yield _paragraph(span)
    size = info.config.dimensions
    labels = [f"{row['track']} {row['class']}".strip() for row in rows]
    paths = [path.mean[:, :size] for path in objects.paths if path.motion]
    scene = overview(objects.flight.whole_search(), objects.ends, labels, paths)
    yield f"<figure>{map_svg(scene)}</figure>\n"
    if "searched" in scene.shapes:
        yield _paragraph(
            "The shading is the chance that a target there would have been detected, at the time "
            "when that was greatest. One may have come there since.",
            "note",
        )
    if rows:
        classed = any(row["class"] for row in rows)
        yield _table(_object(row, clock, classed) for row in rows)
        yield _paragraph(
            "Each position is the last one seen, and is within the stated distance with a "
            "probability of 95% if the sensors are where they say.",
            "note",
        )


def _object(row: Row, clock: str, classed: bool) -> Row:
    place = ("latitude", "longitude") if "latitude" in row else ("x", "y")
    decimals = 6 if "latitude" in row else 1 + (row["uncertainty"] < 0.5)
    return {
        "track": str(row["track"]),
        **({"class": row["class"]} if classed else {}),
        **{name: _Number(_when(row[name], clock)) for name in ("first_seen", "last_seen")},
        **{name: _Number(f"{row[name]:.{decimals}f}") for name in place},
        **({"z": _Number(f"{row['z']:.1f}")} if "z" in row else {}),
        **{name: row[name] for name in ("uncertainty", "moved", "detections", "seen_by")},
    }


def _sensor(row: Row) -> Row:
    scatter = {
        name.replace("_nis", "_scatter"): math.sqrt(value)
        for name, value in row.items()
        if name.endswith("_nis")
    }
    counts = {
        name: row.get(name) for name in ("sensor", "detections", "in_objects", "longest_silence")
    }
    return counts | scatter


def _share(row: Row, name: str) -> Row:
    return {name: _Number(f"{row[name]:.0%}")} if row.get(name) is not None else {}


def _when(time: float, clock: str) -> str:
    """In UTC by the format `clock`, or with none in seconds."""
    if not clock:
        return f"{time:,.1f} s"
    return datetime.datetime.fromtimestamp(time, datetime.timezone.utc).strftime(clock)


class _Number(str):
    """A figure that is already written out."""


def _table(given: Iterable[Mapping[str, Any]]) -> str:
    """Columns in which nothing is known are left out."""
    rows = list(given)
    known = {name: value for row in rows for name, value in row.items() if _cell(value) != "–"}
    titles = [name for name in dict.fromkeys(n for row in rows for n in row) if name in known]
    kinds = {
        name: ' class="number"' * (type(known[name]) in (int, float, _Number)) for name in titles
    }
    head = "".join(
        f"<th{kinds[name]}>{_HEADINGS.get(name, name.replace('_', ' ').capitalize())}</th>"
        for name in titles
    )
    body = "".join(
        f"<tr>{''.join(f'<td{kinds[name]}>{_cell(row.get(name))}</td>' for name in titles)}</tr>\n"
        for row in rows[:MAX_ROWS]
    )
    rest = f"The first {MAX_ROWS:,} of {len(rows):,} are shown. The CSV files have them all."
    table = f'<div class="table"><table><thead><tr>{head}</tr></thead>\n{body}</table></div>\n'
    return table + _paragraph(rest, "note") * (len(rows) > MAX_ROWS)


def _cell(value: Any) -> str:
    if value is None or value != value:
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if isinstance(value, int) or abs(value) >= 10 else f"{value:.2g}"
    return html.escape(value)


def _paragraph(text: str, kind: str = "") -> str:
    return f'<p class="{kind}">{html.escape(text)}</p>\n'

"""uav-tracking report"""

import argparse
import sys
from pathlib import Path

from uav_tracking.cli.analyze import add_namespace_option, warn_if_partial
from uav_tracking.cli.common import (
    add_run_options,
    format_table,
    show_fitted,
    show_verdict,
    unused_folder,
)
from uav_tracking.cli.replay import replay_of
from uav_tracking.config.parameters import Config
from uav_tracking.progress import StatusLine
from uav_tracking.results import Row, require_unused, to_json

MAX_SHOWN = 20
"""The most objects that are printed. objects.csv has them all."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", metavar="INPUT", help="a CSV of detections, a bag, or the --out of `ground`"
    )
    parser.add_argument(
        "--truth", metavar="CSV", help="true positions, to score the tracks against"
    )
    add_namespace_option(parser)
    parser.set_defaults(ros_words=())
    add_run_options(parser, Config)
    parser.epilog = (
        "It writes report.html, objects.csv, smoothed.csv and assignments.csv, without --out to\n"
        f"a new folder INPUT_report here. It needs no parameter.\n\n{parser.epilog}"
    )


def run(arguments: argparse.Namespace) -> None:
    from uav_tracking.report.build import make_report

    truth = arguments.overrides.pop("truth", arguments.truth)
    replay = replay_of(arguments)
    out = arguments.out or unused_folder(f"{replay.path.resolve().stem}_report")
    require_unused(out)
    report = make_report(replay, truth and Path(truth).expanduser(), out, StatusLine(delay=1))
    show_fitted(report.get("fitted", {}))
    print(to_json(report) if arguments.json else _tables(report))
    warn_if_partial(report)
    print(f"the report: {out / 'report.html'}", file=sys.stderr)
    show_verdict(report)


def _tables(report: Row) -> str:
    objects = [
        row
        | {name: f"{row[name]:.2f}" for name in "xyz" if name in row}
        | {name: f"{row[name]:.6f}" for name in ("latitude", "longitude") if name in row}
        | {"moved": "yes" if row["moved"] else "no", "class": row["class"] or None}
        for row in report["objects"][:MAX_SHOWN]
    ]
    place = ("latitude", "longitude") if any("latitude" in row for row in objects) else "xy"
    classes = ["class"] * any(row["class"] for row in objects)
    columns = ("flight", "track", *classes, *place, "z", "uncertainty", "moved", "detections")
    parts = [format_table(objects, columns) if objects else "nothing was found"]
    if (count := len(report["objects"])) > MAX_SHOWN:
        parts[0] += f"\nand {count - MAX_SHOWN:,} more"
    if scores := report["results"]:
        parts.append(format_table(scores, list(scores[0])))
    return "\n\n".join(parts)

"""uav-tracking replay"""

import argparse
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from uav_tracking.bags.recording import looks_like_bag
from uav_tracking.cli.analyze import add_namespace_option, chosen_namespace, warn_if_partial
from uav_tracking.cli.common import (
    TRACKING_COLUMNS,
    add_policies_option,
    add_run_options,
    format_table,
    given_layers,
    print_report,
    show_fitted,
    show_verdict,
    unused_folder,
)
from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.progress import StatusLine
from uav_tracking.results import Row, require_unused

if TYPE_CHECKING:
    from uav_tracking.studies.replay import Replay

MAX_SHOWN = 20
"""The most sensors that are printed: those refused most often. sensors.csv has them all."""


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="LOG_OR_BAG", help="a CSV of detections, or a bag")
    parser.add_argument("--truth", metavar="CSV", help="true positions, to score a log against")
    add_policies_option(parser, "for a log, policy:=; for a bag, `recorded`: what its leaders did")
    add_namespace_option(parser)
    parser.set_defaults(ros_words=())
    add_run_options(parser, Config)
    parser.epilog = (
        "Without --out or --json, the results of a log or of sensors go to NAME_replay.\n"
        f"With sensors:=front, front/points:=/other reads another topic.\n\n{parser.epilog}"
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.out:
        require_unused(arguments.out)
    if arguments.truth:
        arguments.overrides["truth"] = arguments.truth
    replay = replay_of(arguments, arguments.policies)
    path, out = replay.path, arguments.out
    recorded = looks_like_bag(path) and not replay.names_sensors
    if not (out or arguments.json or recorded) and os.access(".", os.W_OK):
        out = unused_folder(f"{path.stem}_replay")
    report = replay.save(out) if out else replay.run()[0]
    if skipped := report.get("skipped_steps"):
        print(f"skipped {skipped:,} steps in which no sensor scanned", file=sys.stderr)
    show_fitted(report.get("fitted", {}))
    # There is one instance, so no median; and without a truth, no error.
    known = {name for row in report["results"] for name, value in row.items() if value == value}
    columns = [name for name in TRACKING_COLUMNS if name in known - {"mse_median"}]
    print_report(report, arguments.json, (*columns, "never_seen"))
    if not arguments.json and not recorded:
        _show_sensors(report["sensors"])
    warn_if_partial(report)
    if out:
        print(f"tracks, tables and pictures: {out}", file=sys.stderr)
    show_verdict(report)


def replay_of(arguments: argparse.Namespace, policies: str | None = None) -> "Replay":
    from uav_tracking.studies.replay import Replay

    return Replay(
        Path(arguments.source).expanduser(),
        given_layers(arguments),
        policies,
        chosen_namespace(arguments),
        progress=StatusLine(),
        remaps=_remaps(arguments.ros_words),
        tracking=StatusLine(delay=2),
    )


def _remaps(words: list[str]) -> dict[str, str]:
    rules = [word.partition(":=") for word in words[1::2]]
    if len(words) % 2 or set(words[::2]) - {"-r", "--remap"} or not all(map(all, rules)):
        raise InputError("this starts no node, so of --ros-args it takes only -r FROM:=TO")
    return {old: new for old, _, new in rules}


def _show_sensors(rows: list[Row]) -> None:
    rows = [row for row in rows if row["policy"] == rows[0]["policy"]]
    rows.sort(key=lambda row: -row["refused"] / max(row["readings"], 1) * (len(rows) > MAX_SHOWN))
    columns = ["sensor", "readings", "refused"]
    columns += [name for name in list(rows[0])[4:] if any(abs(row[name]) > 0 for row in rows)]
    print("\n" + format_table(rows[:MAX_SHOWN], columns))
    print(f"Under {rows[0]['policy']}. nis is the mean squared normalized innovation, ideally 1.")

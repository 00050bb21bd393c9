"""uav-tracking analyze"""

import argparse
import dataclasses
import sys
from pathlib import Path

from uav_tracking.bags.recording import Recording
from uav_tracking.cli.common import (
    TRACKING_COLUMNS,
    add_output_options,
    print_report,
    unused_folder,
)
from uav_tracking.config.schema import updated
from uav_tracking.errors import InputError
from uav_tracking.results import Row, require_unused
from uav_tracking.ros.runtime.ros_arguments import namespace
from uav_tracking.studies.analysis import analyze


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("bag", metavar="BAG", help="a bag's folder, or its .mcap or .db3 file")
    parser.add_argument("--animate", action="store_true", help="also write run.gif")
    add_namespace_option(parser)
    add_output_options(parser)
    parser.epilog = (
        "Without --out or --json, tables and figures go to a new folder BAG_analysis here.\n"
        "warmup_steps:=N changes how many first steps the summary leaves out, and\n"
        "gospa_cutoff:=M how unnamed tracks are scored."
    )


def run(arguments: argparse.Namespace) -> None:
    if others := arguments.overrides.keys() - {"warmup_steps", "gospa_cutoff"}:
        raise InputError(f"analyze shows a run as it was; to change {min(others)}, use replay")
    recording = Recording(Path(arguments.bag).expanduser(), chosen_namespace(arguments))
    out = arguments.out
    config = updated(recording.run_info.config, arguments.overrides)
    recording.run_info = dataclasses.replace(recording.run_info, config=config)
    if out:
        require_unused(out)
    elif arguments.animate or not arguments.json:
        out = unused_folder(f"{recording.path.resolve().stem}_analysis")
    report = analyze(recording, out, arguments.animate)
    print_report(report, arguments.json, (*TRACKING_COLUMNS, "bytes_per_uplink", "over_budget"))
    warn_if_partial(report)
    if out:
        print(f"tables and figures of {report['steps']} steps: {out}", file=sys.stderr)


def add_namespace_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--namespace", help="which swarm of the bag to read (default: the first)")


def chosen_namespace(arguments: argparse.Namespace) -> str | None:
    return None if arguments.namespace is None else namespace(arguments.namespace)


def warn_if_partial(report: Row) -> None:
    if problems := report.get("problems"):
        source = "folder" if "packets" in report else "bag"  # Only a ground station counts those.
        lead = f"the {source} is partial" if report["partial"] else "note"
        print(f"{lead}: {'; '.join(problems)}", file=sys.stderr)

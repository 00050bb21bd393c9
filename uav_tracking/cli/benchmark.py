"""uav-tracking benchmark"""

import argparse
import os
import platform
import sys

from threadpoolctl import threadpool_limits

from uav_tracking.cli.common import add_output_options, print_report
from uav_tracking.errors import InputError
from uav_tracking.results import require_unused, summary, write_summary

COLUMNS = ("work", "measured", "unit", "target", "met", "note")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--only", choices=("offline", "live"), help="run one half")
    add_output_options(parser)
    parser.epilog = "It takes about six minutes, and needs the machine to itself."


def run(arguments: argparse.Namespace) -> None:
    if arguments.overrides:
        raise InputError("benchmark takes no parameters: its sizes are fixed")
    if arguments.out:
        require_unused(arguments.out)
    from uav_tracking.studies.benchmark import fleet, live, nearby, offline, planning, unlabelled

    rows = []
    with threadpool_limits(1):
        for part in (offline, unlabelled, nearby, fleet, planning, live):
            name = "live" if part is live else "offline"
            for row in part.measure() if arguments.only in (None, name) else ():
                print(f"done: {row['work']}", file=sys.stderr)
                rows.append(dict.fromkeys(COLUMNS) | row)
    machine = {
        "cores": os.cpu_count(),
        "machine": platform.machine(),
        "python": platform.python_version(),
    }
    report = summary(machine, rows)
    if arguments.out:
        write_summary(arguments.out, report)
    print_report(report, arguments.json, COLUMNS)

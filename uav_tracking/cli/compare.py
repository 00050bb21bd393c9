"""uav-tracking compare"""

import argparse

from uav_tracking.cli.common import (
    TRACKING_COLUMNS,
    add_policies_option,
    add_run_options,
    add_study_options,
    format_table,
    given_layers,
    print_report,
    show_fitted,
)
from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_text
from uav_tracking.logs.prepare import prepare
from uav_tracking.progress import StatusLine
from uav_tracking.studies.sweeps import Point, Sweep, grid_of
from uav_tracking.studies.variants import PAPER_POLICIES, Policies

INSTANCES, QUICK_INSTANCES = 50, 4
PAIRED = [name + end for name in ("difference", "ratio") for end in ("", "_low", "_high")]


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser, Config)
    add_study_options(parser)
    add_policies_option(parser, f"the one that policy:= or the config names, else {PAPER_POLICIES}")
    parser.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="NAME=V1,V2,…",
        help="repeat for each value of a parameter, and for each combination if given again; "
        "for link_rate, every policy is the default",
    )


def run(arguments: argparse.Namespace) -> None:
    sweeps, given = [Sweep.parse(text) for text in arguments.sweep], given_layers(arguments)

    def config_at(point: Point) -> Config:
        source, fitted = prepare(*given, point, progress=StatusLine())
        show_fitted(fitted)
        return source.run_info.config

    grid = grid_of(sweeps, config_at, arguments.policies or None, arguments.overrides, Policies())
    # SciPy and joblib load only once the input is known to be good.
    from uav_tracking.studies.compare import paired_figure, run_study

    instances = arguments.instances or (QUICK_INSTANCES if arguments.quick else INSTANCES)
    report = run_study(grid, instances, sweeps, arguments.out, arguments.jobs)
    labels = [*dict.fromkeys((*(sweep.name for sweep in sweeps), "policy", "criterion"))]
    print_report(report, arguments.json, [*dict.fromkeys((*labels, *TRACKING_COLUMNS))])
    several = any(len(configs) > 1 for configs in grid)
    choices = [each for each in sweeps if not each.is_numeric and len(each.values) > 1]
    if (several or choices) and not arguments.json:
        errors = dict.fromkeys(paired_figure(configs[0]).upper() for configs in grid)
        firsts = " ".join(f"{each.name}:={as_text(each.values[0])}" for each in choices)
        print(f"\n{' or '.join(errors)} against {'the first policy' if several else firsts}:")
        print(format_table(report["results"], (*labels, *PAIRED, "wins")))
        print("on the same instances: geometric mean ratio, 95% intervals, and the share won")

"""uav-tracking compare"""

import argparse

from uav_tracking.cli.common import (
    TRACKING_COLUMNS,
    add_policies_option,
    add_run_options,
    add_study_options,
    given_values,
    print_report,
    show_fitted,
)
from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.logs.prepare import prepare
from uav_tracking.progress import StatusLine
from uav_tracking.studies.variants import PAPER_POLICIES, Policies, usual_policies, variants

INSTANCES, QUICK_INSTANCES = 50, 4


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser, Config)
    add_study_options(parser)
    add_policies_option(parser, f"the one that policy:= or the config names, else {PAPER_POLICIES}")
    parser.add_argument(
        "--sweep",
        metavar="NAME=V1,V2,…",
        help="repeat for each value of a number; for link_rate, every policy is the default",
    )


def run(arguments: argparse.Namespace) -> None:
    swept = _sweep(arguments.sweep) if arguments.sweep is not None else None
    # `fused` is refused without a link_rate, which may come from the sweep alone.
    rate = {"link_rate": swept[1][0]} if swept and swept[0].lower() == "link_rate" else {}
    source, fitted = prepare(*given_values(arguments), rate, progress=StatusLine())
    show_fitted(fitted)
    config = source.run_info.config
    policies = usual_policies(config, arguments.overrides, bool(rate))
    configs = variants(config, arguments.policies or policies, Policies())
    # SciPy and joblib load only once the input is known to be good.
    from uav_tracking.studies.compare import Sweep, paired_figure, run_study

    instances = arguments.instances or (QUICK_INSTANCES if arguments.quick else INSTANCES)
    sweep = Sweep.of(*swept) if swept else None
    report = run_study(configs, instances, sweep, arguments.out, arguments.jobs)
    paired = ("difference", "difference_low", "difference_high") if len(configs) > 1 else ()
    print_report(report, arguments.json, (*(sweep or ())[:1], *TRACKING_COLUMNS, *paired))
    if paired and not arguments.json:
        name = paired_figure(config).upper()
        print(
            f"difference: mean {name} less the first policy's on the same instances; 95% interval"
        )


def _sweep(text: str) -> tuple[str, list[str]]:
    name, equals, listed = text.partition("=")
    words = listed.replace(",", " ").strip("[] ").split()
    if not equals or not words:
        raise InputError(f"--sweep takes NAME=V1,V2,…, not {text!r}")
    return name, words

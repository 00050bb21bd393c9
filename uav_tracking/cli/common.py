"""Options and output that the commands share."""

import argparse
import contextlib
import itertools
import shlex
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uav_tracking.config.schema import Parameter, as_text, parameters
from uav_tracking.errors import InputError
from uav_tracking.results import Row, to_json
from uav_tracking.studies.variants import layers

if TYPE_CHECKING:
    from uav_tracking.drawing.live_map.live import LiveMap

TRACKING_COLUMNS = (
    *("policy", "criterion", "estimator", "mse", "mse_median", "mse_in_view", "nees"),
    *("gospa", "missed", "false", "switches", "held", "time_to_find"),
    *("gathered", "sent", "bits_per_second"),
)


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=lambda text: Path(text).expanduser(),
        metavar="DIR",
        help="save summary.json, CSV tables and figures in this new folder",
    )
    parser.add_argument("--json", action="store_true", help="print one JSON object, not a table")


def add_run_options(parser: argparse.ArgumentParser, schema: Any) -> None:
    """--config, --out and --json, and the list of `name:=value` parameters in the help."""
    parser.add_argument("--config", metavar="FILE_OR_NAME", help="a ROS 2 parameter file")
    add_output_options(parser)
    parser.epilog = "parameters, given as name:=value:\n" + "\n".join(
        f"  {name}:={as_text(declared.default)}\n      {declared.help}".replace("%", "%%")
        for name, declared in parameters(schema).items()
    )


def add_study_options(parser: argparse.ArgumentParser) -> None:
    """--instances (None where not given), --quick and --jobs."""
    parser.add_argument(
        "--instances", type=whole("--instances", 1, 10_000), metavar="N", help="random instances"
    )
    parser.add_argument("--quick", action="store_true", help="a small size, to try it out")
    parser.add_argument(
        "--jobs",
        type=whole("--jobs", 1, 1024),
        default=-1,
        metavar="N",
        help="worker processes (default: one for each core)",
    )


def add_map_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--map",
        type=_listening_address,
        metavar="[HOST:]PORT",
        help="serve a live map to this computer's browsers; with 0.0.0.0:PORT, to the network's",
    )
    parser.add_argument(
        "--tiles",
        metavar="URL_OR_FILE",
        help="a base map for --map: an MBTiles file, or a URL with {z}, {x} and {y}",
    )


def _listening_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    return host.strip("[]") or "127.0.0.1", whole("--map", 0, 65535)(port)


@contextlib.contextmanager
def open_map(arguments: argparse.Namespace) -> Iterator["LiveMap | None"]:
    """Serve the map, if it was asked for, and say where it is and who can see it."""
    if not arguments.map:
        if arguments.tiles is not None:
            raise InputError("--tiles is the base of a live map, so it needs --map PORT")
        yield None
        return
    from uav_tracking.drawing.live_map.live import LiveMap

    host, port = arguments.map
    with LiveMap(host, port, arguments.tiles) as live_map:
        said = " or ".join(live_map.server.urls)
        if not live_map.server.is_private:
            said += " (anyone who can reach this computer there sees the map, with no password)"
        print(f"map: {said}", file=sys.stderr, flush=True)
        yield live_map


def whole(name: str, low: int, high: int) -> Callable[[str], int]:
    """An argparse type for a whole number within limits."""

    def parse(text: str) -> int:
        try:
            return int(Parameter(0, "", low, high).parse(name, text))
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error).removeprefix(f"{name} ")) from None

    return parse


def print_report(report: Row, as_json: bool, columns: Sequence[str]) -> None:
    """Print the whole report as JSON, or those of `columns` that its results have as a table."""
    print(to_json(report) if as_json else format_table(report["results"], columns))


def format_table(rows: Sequence[Mapping[str, Any]], columns: Sequence[str]) -> str:
    shown = [column for column in columns if any(column in row for row in rows)]
    lines = [shown, *([_cell(row.get(column)) for column in shown] for row in rows)]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _cell(value: Any) -> str:
    if value is None or value != value:
        return "-"
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value)


def add_policies_option(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument(
        "--policies",
        metavar="LIST",
        help="comma-separated: name, name:criterion or package.module:function "
        f"(default: {default})",
    )


def given_layers(arguments: argparse.Namespace) -> list[dict[str, Any]]:
    """What the config file sets, and then what the command line sets."""
    overrides = dict(arguments.overrides)
    return layers(overrides.pop("config", arguments.config), overrides)


def show_verdict(report: Row) -> None:
    """On one line, so that a setting in it can be copied and searched for."""
    if "verdict" in report:
        sys.stdout.flush()
        print(f"verdict: {report['verdict']}", file=sys.stderr)


def show_fitted(fitted: Mapping[str, Any]) -> None:
    if fitted:
        words = (shlex.quote(f"{name}:={as_text(value)}") for name, value in fitted.items())
        print("fitted:", *words, file=sys.stderr)
    if biases := [name for name in fitted if name.endswith(("_scale", "_offset", "_depth"))]:
        print(
            f"the readings are biased, and were corrected by {', '.join(biases)}", file=sys.stderr
        )


def stop_on_signals(stop: threading.Event) -> None:
    """From here on Ctrl-C, a kill or a closed terminal is a way to end the run, and no failure."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())


def unused_folder(name: str) -> Path:
    """A new folder in the working directory: `name`, or else `name_2` and so on."""
    folders = (Path(name + (f"_{n}" if n > 1 else "")) for n in itertools.count(1))
    return next(folder for folder in folders if not folder.exists())

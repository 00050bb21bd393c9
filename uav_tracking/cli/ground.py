"""uav-tracking ground"""

import argparse
import math
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from uav_tracking.cli.common import add_run_options, given_values, print_report
from uav_tracking.config.links import LEAST_RATE, SIGNATURE_RATE, Address, addresses
from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_plain
from uav_tracking.link.frames import read_key
from uav_tracking.link.transports import Inlet
from uav_tracking.link.units import SHARED
from uav_tracking.logs.prepare import prepare
from uav_tracking.outputs import Outputs, open_sinks
from uav_tracking.pipeline.station import SILENCE, Station
from uav_tracking.progress import StatusLine
from uav_tracking.results import Row, make_folder, require_unused, summary, write_summary
from uav_tracking.scoring.metrics import Outcome

if TYPE_CHECKING:
    from uav_tracking.drawing.scene_figure import Window

DEFAULT = Address("udp", "127.0.0.1", 47400)
COUNTS = ("accepted", "damaged", "repeated", "mismatched")
STATUS_PERIOD = 5.0


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser, Config)
    parser.add_argument("--view", action="store_true", help="watch in a Matplotlib window")
    parser.description = (
        f"Track from the packets on link (default: {DEFAULT}). Give it the leaders' config. "
        "It ends on Ctrl-C, or after `steps`."
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.out:
        require_unused(arguments.out)
    # The rate is the senders' business, but a config with the policy `fused` must have one.
    rate = {"link_rate": LEAST_RATE + SIGNATURE_RATE}
    run_info = prepare(rate, *given_values(arguments), progress=StatusLine())[0].run_info
    config, stop, window = run_info.config, threading.Event(), None
    station = Station(config, read_key(config.link_signed))
    places = list(dict.fromkeys(filter(None, addresses(config)))) or [DEFAULT]
    if arguments.view:
        from uav_tracking.drawing.scene_figure import Window, require_display

        require_display()
        window = Window(on_close=stop.set)
    with Inlet(places, _say) as inlet, open_sinks(arguments.out) as sinks:
        if arguments.out:
            make_folder(arguments.out)
        for number in (signal.SIGINT, signal.SIGTERM):  # The usual way to end, and no failure.
            signal.signal(number, lambda *_: stop.set())
        _say(f"listening on {', '.join(map(str, places))}")
        outputs = Outputs(run_info, sinks)
        _listen(inlet, station, outputs, window, stop.is_set)
    row: Row = {"policy": outputs.label or None, "steps": outputs.tally.steps}
    row |= {"tracks": _latest(outputs)[1], **{name: station.counts[name] for name in COUNTS}}
    report = summary(as_plain(config), [row], steps=outputs.tally.steps)
    if arguments.out:
        write_summary(arguments.out, report)
    print_report(report, arguments.json, list(row))


def _listen(
    inlet: Inlet,
    station: Station,
    outputs: Outputs,
    window: "Window | None",
    stops: Callable[[], bool],
) -> None:
    config, status = outputs.run_info.config, _Status(station, outputs)
    is_last, stepped, to_go = False, time.monotonic(), math.inf
    while not is_last:
        # The last packets of a run may be lost, or never have been sent.
        is_silent = time.monotonic() > stepped + 2 * SILENCE + config.step_period
        is_last = stops() or to_go <= 0 or (is_silent and to_go * config.step_period <= SILENCE)
        frames, now = [each.frame for each in inlet.take(0.05)], time.monotonic()
        for frame in (*frames, b""):
            if frame:
                station.hear(frame, now)
            for tracks, uplinks in station.steps(math.inf if is_last and not frame else now):
                outcome = Outcome(tracks, None, uplinks)
                outputs.label = outcome.policy or outputs.label  # A step may have no packet.
                outputs.add(outcome)
                stepped, to_go = now, (config.steps or math.inf) - 1 - tracks.step
        if window:
            picture = outputs.picture({})
            # Packets do not say what the leaders' budget is, so its changes are not marked.
            window.show(picture._replace(chart=picture.chart._replace(changes=[])))
        status.tell(now)


class _Status:
    """The lines on the terminal."""

    def __init__(self, station: Station, outputs: Outputs) -> None:
        self._station, self._outputs = station, outputs
        self._told, self._due, self._accepted = "", time.monotonic() + STATUS_PERIOD, 0

    def tell(self, now: float) -> None:
        counts = self._station.counts
        if self._told != (mismatch := self._station.mismatch):
            self._told = mismatch
            _say(f"ignoring a sender: {mismatch}. Both ends need the same {', '.join(SHARED)}")
        if now >= self._due:
            line = "step {}, {} tracks".format(*_latest(self._outputs))
            if counts["accepted"] == self._accepted:
                line = "no packet is being accepted"
                if counts["damaged"] > counts["accepted"] and not mismatch:
                    line += " (do link_signed, the key and the baud rate match the sender's?)"
            _say(f"{line}; packets: {', '.join(f'{counts[name]} {name}' for name in COUNTS)}")
            self._due, self._accepted = now + STATUS_PERIOD, counts["accepted"]


def _latest(outputs: Outputs) -> tuple[int, int]:
    """The latest step, and how many tracks it had."""
    if outcome := outputs.scenes.latest:
        return outcome.tracks.step, int(outcome.tracks.estimate.started.sum())
    return -1, 0


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)

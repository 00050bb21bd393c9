"""uav-tracking ground"""

import argparse
import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from uav_tracking.cli.common import add_run_options, given_values, print_report, show_progress
from uav_tracking.config.links import LEAST_RATE, SIGNATURE_RATE, Address, addresses
from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_plain
from uav_tracking.link.frames import read_key
from uav_tracking.link.transports import Inlet
from uav_tracking.link.units import SHARED
from uav_tracking.logs.prepare import prepare
from uav_tracking.logs.tracks_file import TracksFile
from uav_tracking.pipeline.station import SILENCE, Station
from uav_tracking.results import make_folder, require_unused, summary, write_summary
from uav_tracking.scoring.history import History
from uav_tracking.scoring.metrics import Outcome, score
from uav_tracking.simulation.source import RunInfo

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
    run_info = prepare(rate, *given_values(arguments), progress=show_progress)[0].run_info
    config, stop, window = run_info.config, threading.Event(), None
    station = Station(config, read_key(config.link_signed))
    places = list(dict.fromkeys(filter(None, addresses(config)))) or [DEFAULT]
    if arguments.view:
        from uav_tracking.drawing.scene_figure import Window, require_display

        require_display()
        window = Window(on_close=stop.set)
    with contextlib.ExitStack() as stack:
        inlet = stack.enter_context(Inlet(places, _say))
        tracks_file = None
        if arguments.out:
            make_folder(arguments.out)
            tracks_file = stack.enter_context(TracksFile(arguments.out))
        for number in (signal.SIGINT, signal.SIGTERM):  # The usual way to end, and no failure.
            signal.signal(number, lambda *_: stop.set())
        _say(f"listening on {', '.join(map(str, places))}")
        display = _Display(run_info, station, tracks_file, window)
        _listen(config, inlet, station, display, stop.is_set)
    report = summary(as_plain(config), [display.row()], steps=display.steps)
    if arguments.out:
        write_summary(arguments.out, report)
    print_report(report, arguments.json, ("policy", "steps", "tracks", *COUNTS))


def _listen(
    config: Config, inlet: Inlet, station: Station, display: "_Display", stops: Callable[[], bool]
) -> None:
    is_last, stepped = False, time.monotonic()
    while not is_last:
        # The last packets of a run may be lost, or never have been sent.
        to_go = config.steps - 1 - display.step if config.steps and display.steps else float("inf")
        is_silent = time.monotonic() > stepped + 2 * SILENCE + config.step_period
        is_last = stops() or to_go <= 0 or (is_silent and to_go * config.step_period <= SILENCE)
        frames, now = inlet.take(0.05), time.monotonic()
        for frame in (*frames, b""):
            if frame:
                station.hear(frame, now)
            for tracks, uplinks in station.steps(float("inf") if is_last and not frame else now):
                display.add(Outcome(tracks, None, uplinks))
                stepped = now
        display.refresh(now)


class _Display:
    """The file, the window and the lines on the terminal."""

    def __init__(
        self, run_info: RunInfo, station: Station, file: TracksFile | None, window: "Window | None"
    ) -> None:
        from uav_tracking.drawing.scene import SceneBuilder

        self._run_info, self._station, self._file, self._window = run_info, station, file, window
        self._builder, self._history = SceneBuilder(run_info), History()
        self._policy, self._told, self._due = "", "", time.monotonic() + STATUS_PERIOD
        self.step, self.steps, self._tracks, self._accepted = -1, 0, 0, 0

    def add(self, outcome: Outcome) -> None:
        used = "+".join(dict.fromkeys(uplink.live.policy for uplink in outcome.uplinks))
        self._policy, self._tracks = (
            used or self._policy,
            int(outcome.tracks.estimate.started.sum()),
        )
        self.step, self.steps = outcome.tracks.step, self.steps + 1
        if self._file:
            self._file.add(self._run_info, outcome, self._policy)
        if self._window:
            self._builder.add(outcome)
            self._history.add(outcome, score(outcome.tracks.estimate, None))

    def refresh(self, now: float) -> None:
        if self._file:
            self._file.flush()
        if self._window:
            scene, history = self._builder.scene({}), self._history
            self._window.show(scene, self._run_info, history.curves(), [])
        counts = self._station.counts
        if self._told != (mismatch := self._station.mismatch):
            self._told = mismatch
            _say(f"ignoring a sender: {mismatch}. Both ends need the same {', '.join(SHARED)}")
        if now >= self._due:
            line = f"step {self.step}, {self._tracks} tracks"
            if counts["accepted"] == self._accepted:
                line = "no packet is being accepted"
                if counts["damaged"] > counts["accepted"] and not mismatch:
                    line += " (do link_signed, the key and the baud rate match the sender's?)"
            _say(f"{line}; packets: {', '.join(f'{counts[name]} {name}' for name in COUNTS)}")
            self._due, self._accepted = now + STATUS_PERIOD, counts["accepted"]

    def row(self) -> dict[str, object]:
        counts = {name: self._station.counts[name] for name in COUNTS}
        return {
            "policy": self._policy or None,
            "steps": self.steps,
            "tracks": self._tracks,
            **counts,
        }


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)

"""uav-tracking ground"""

import argparse
import contextlib
import math
import sys
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from uav_tracking.cli.common import (
    add_map_options,
    add_run_options,
    given_layers,
    open_map,
    print_report,
    stop_on_signals,
)
from uav_tracking.config.links import LEAST_RADIO_RATE, SIGNATURE_RATE, Address, address
from uav_tracking.config.parameters import Config
from uav_tracking.config.schema import as_plain
from uav_tracking.errors import InputError
from uav_tracking.link import transports
from uav_tracking.link.frames import read_key
from uav_tracking.logs.prepare import prepare
from uav_tracking.outputs import Outputs, Sink, open_sinks
from uav_tracking.pipeline.hearing import MAX_LAG, SILENCE, VERDICTS
from uav_tracking.progress import StatusLine
from uav_tracking.results import GrowingFile, Row, require_unused, summary, write_summary, writing
from uav_tracking.simulation.source import RunInfo
from uav_tracking.studies import mismatch, packet_log
from uav_tracking.studies.station import StationRun, StationStep

if TYPE_CHECKING:
    from uav_tracking.drawing.live_map.live import LiveMap
    from uav_tracking.drawing.scene_figure import Window

DEFAULT = Address("udp", "127.0.0.1", 47400)
STATUS_PERIOD = 5.0


def configure(parser: argparse.ArgumentParser) -> None:
    add_run_options(parser, Config)
    parser.add_argument("--view", action="store_true", help="watch in a Matplotlib window")
    add_map_options(parser)
    parser.description = (
        f"Track from the packets on each link (default: {DEFAULT}).\n"
        "Drones that run `onboard` need nothing more. For a swarm, give it the leaders' config.\n"
        "It ends on Ctrl-C, or after `steps`."
    )


def run(arguments: argparse.Namespace) -> None:
    if out := arguments.out:
        require_unused(out)
    layers, links = _split_links(given_layers(arguments))
    places = list(dict.fromkeys(filter(None, map(address, links)))) or [DEFAULT]
    run_info = prepare(*layers, progress=StatusLine())[0].run_info
    stop, window = threading.Event(), None
    watch = _Watch(run_info, layers)
    if arguments.view:
        from uav_tracking.drawing.scene_figure import Window, require_display

        require_display()
        window = Window(on_close=stop.set)
    with contextlib.ExitStack() as stack:
        watch.live_map = stack.enter_context(open_map(arguments))
        inlet = stack.enter_context(transports.Inlet(places, _say))
        if out:
            with writing(path := out / packet_log.NAME):
                watch.log = stack.enter_context(GrowingFile(path, watch.warn))
            watch.log.write(packet_log.header(run_info))
        watch.sinks = stack.enter_context(open_sinks(out, watch.warn))
        stop_on_signals(stop)
        _say(f"listening on {', '.join(map(str, places))}")
        watch.listen(inlet, window, stop.is_set)
    row = watch.row()
    config = as_plain(run_info.config) | {"link": list(links)}
    report = summary(config, [row], steps=row["steps"])
    if out:
        try:
            write_summary(out, report)
        except InputError as error:
            _say(str(error))
    print_report(report, arguments.json, list(row))


def _split_links(given: list[dict[str, Any]]) -> tuple[list[dict[str, Any]], Sequence[str]]:
    """A station listens on any number of links, and their rates are the senders' business."""
    links = [layer.pop("link") for layer in given if "link" in layer]
    # A config with the policy `fused` must have some rate.
    return [{"link_rate": LEAST_RADIO_RATE + SIGNATURE_RATE}, *given], (Config.link, *links)[-1]


class _Watch:
    """Passes what the station hears to the files, the observers and the terminal."""

    def __init__(self, run_info: RunInfo, layers: list[dict[str, Any]]) -> None:
        self._config, self._layers = run_info.config, layers
        self._framing = packet_log.Witness(read_key(self._config.link_signed))
        self._run = StationRun(run_info, self._framing, _say)
        self._station, self._outputs = self._run.station, Outputs(run_info)
        self.sinks: Sequence[Sink] = ()
        self.log: GrowingFile | None = None
        self.live_map: LiveMap | None = None
        self._zero = time.time() - transports.now()
        self._steps, self._stepped, self._counted = 0, self._now(), self._counts()
        self._warnings: dict[str, None] = {}
        self._ignored = ""

    def warn(self, text: str) -> None:
        if text not in self._warnings:
            self._warnings[text] = None
            _say(text)

    def listen(
        self, inlet: transports.Inlet, window: "Window | None", stops: Callable[[], bool]
    ) -> None:
        is_last, status_due = False, self._now() + STATUS_PERIOD
        while not is_last:
            is_last = stops() or self._is_finished()
            arrivals, now = inlet.take(0.05), self._now()
            for arrival in arrivals:
                arrival = arrival._replace(time=round(arrival.time + self._zero, 3))
                try:
                    self._add(self._run.hear(arrival))
                finally:
                    notes = self._framing.take_notes()
                    if self.log:
                        self.log.write(packet_log.entry(arrival, notes))
            self._add(self._run.steps(math.inf if is_last else now))
            if self._now() > now + MAX_LAG:
                self.warn("this computer has not kept up with the packets, so the tracks were late")
            self._explain_mismatch()
            if self.live_map:
                self.live_map.notices = [*self._warnings, *self._station.hearing.standing()]
            if window:
                picture = self._outputs.picture({})
                # Packets do not say what the leaders' budget is, so its changes are not marked.
                window.show(picture._replace(chart=picture.chart._replace(changes=[])))
            if now >= status_due:
                status_due = now + STATUS_PERIOD
                _say(self._status(inlet))

    def row(self) -> Row:
        row: Row = {"policy": self._outputs.label or None, "steps": self._steps}
        row |= {"tracks": self._latest()[1], **self._counts()}
        flights = self._station.hearing.flight
        return row | ({"flights": flights} if flights > 1 else {})

    def _now(self) -> float:
        """Unix time, as it would be had nobody set the computer's clock since the start."""
        return transports.now() + self._zero

    def _add(self, steps: Iterable[StationStep]) -> None:
        for heard in steps:
            if not self._steps or heard.flight != self._outputs.flight:
                self._outputs = Outputs(heard.run_info, self.sinks)
            outputs = self._outputs
            outputs.flight, outputs.run_info = heard.flight, heard.run_info
            outputs.label = heard.outcome.policy or outputs.label  # A step may have no packet.
            outputs.add(heard.outcome)
            self._steps, self._stepped = self._steps + 1, self._now()
            if self.live_map:
                self.live_map.add(outputs.scenes)

    def _is_finished(self) -> bool:
        """The last packets of a run may be lost, or never have been sent."""
        if not self._config.steps or not self._steps:
            return False
        period = self._outputs.run_info.config.step_period
        to_go = self._config.steps - 1 - self._latest()[0]
        is_silent = self._now() > self._stepped + 2 * SILENCE + period
        return to_go <= 0 or (is_silent and to_go * period <= SILENCE)

    def _explain_mismatch(self) -> None:
        if self._ignored != (cause := self._station.mismatch):
            self._ignored, advice = cause, ""
            if "config" in cause:
                advice = mismatch.explain(self._layers, self._framing, self._station.mismatched)
            self.warn(f"ignoring a sender: {cause}. {advice}".strip())

    def _status(self, inlet: transports.Inlet) -> str:
        counts, links = self._counts(), self._run.links().values()
        line = "step {}, {} tracks".format(*self._latest())
        if counts["accepted"] == self._counted["accepted"]:
            line = "no packet is being accepted"
            if self._steps:
                line += f", and the tracks are {self._now() - self._stepped:.0f} s old"
            if counts["damaged"] > counts["accepted"] and not self._ignored:
                line += " (do mavlink+, link_signed, the key and the baud rate match the sender's?)"
            elif counts["repeated"] > self._counted["repeated"] and self._config.link_signed:
                line += " (signed packets from the past are refused: has a clock gone back?)"
            elif inlet.mavlink_bytes and not any(counts.values()):
                line += " (bytes come, but none of our MAVLink: does the autopilot forward it?)"
        self._counted = counts
        senders = [
            f"{name} {f'silent for {silence:.0f} s' if silence > SILENCE + 1 else state}"
            for name, rate, loss, silence in links
            for state in [f"{rate:.0f} bit/s, {loss:.0%} lost"]
            if len(links) <= 4 or silence > SILENCE + 1
        ]
        packets = ", ".join(f"{count} {name}" for name, count in counts.items())
        return "; ".join((line, f"packets: {packets}", *senders))

    def _counts(self) -> dict[str, int]:
        counts = self._station.counts
        return {name: counts[name] for name in VERDICTS if name != "late" or counts[name]}

    def _latest(self) -> tuple[int, int]:
        """The latest step, and how many tracks it had."""
        if outcome := self._outputs.scenes.latest:
            return outcome.tracks.step, int(outcome.tracks.estimate.started.sum())
        return -1, 0


def _say(text: str) -> None:
    with contextlib.suppress(OSError):  # A log on a full disk, or a terminal that was closed.
        print(text, file=sys.stderr, flush=True)

"""Run the pipeline over a log, a bag or a ground station's folder, and keep its flights."""

import collections
import dataclasses
import re
from pathlib import Path
from statistics import fmean

from uav_tracking.bags.reader import BagReader
from uav_tracking.bags.recording import Recording, looks_like_bag
from uav_tracking.config.schema import as_plain
from uav_tracking.errors import InputError
from uav_tracking.logs.source import LogSource
from uav_tracking.messages import topics
from uav_tracking.messages.assembler import SIZE, UPLINK
from uav_tracking.outputs import Outputs
from uav_tracking.report.flight import Flight
from uav_tracking.results import Row, summary
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.studies.replay import Replay
from uav_tracking.studies.station import Heard, play
from uav_tracking.verdict import Finding, Verdict

EVERY_DETECTION = {"policy": "all", "coordination": "joint", "num_leaders": 1}
EVERY_DETECTION |= {"link": "ros", "link_rate": 0, "link_loss": 0.0, "link_delay": 0.0}
"""After a flight no link limits what is heard."""
LONG_SILENCE = 10.0
"""In s. A sender's longer silence is mentioned in the verdict."""
UNCHECKED = "The tracks are those that were sent. The readings behind them cannot be checked here."
_SENSOR = re.compile(r"/(.+)/(points|detections)")


@dataclasses.dataclass(frozen=True)
class Input:
    flights: list[Flight]
    summary: Row  # As `replay` gives it: the config, the sensors, the verdict and any problems.
    links: list[Row]
    log: LogSource | None = None


def read_replay(replay: Replay, truth: Path | None) -> Input:
    """A log or a bag. Only a log is given its `truth` here, as it may name the same targets."""
    layers, is_bag = [*replay.layers, EVERY_DETECTION], looks_like_bag(replay.path)
    is_swarm, sensors = _survey(replay.path, replay.namespace) if is_bag else (False, [])
    if sensors and not is_swarm:
        layers.insert(0, {"sensors": sensors})
    if truth and not is_bag:
        layers.append({"truth": str(truth)})
    flights: list[Flight] = []

    def keep(run: Outputs, outcome: Outcome) -> None:
        if not flights or outcome.tracks.step <= flights[-1].steps[-1]:
            flights.append(Flight(run.run_info))
        flights[-1].add(run.run_info, outcome)

    told, (trial,) = dataclasses.replace(replay, layers=layers, listed="all").run([keep])
    if not flights:
        raise InputError(f"{replay.path}: it has no step to report on")
    links = _recorded_links(Recording(replay.path, replay.namespace)) if is_swarm else []
    log = trial.source if isinstance(trial.source, LogSource) else None
    return Input(flights, told, links, log)


def read_station(replay: Replay) -> Input:
    """The packets that a ground station kept in the folder `replay.path`."""
    if idle := {name for layer in replay.layers for name in layer} - {"gospa_cutoff"}:
        raise InputError(f"a ground station's folder holds its settings: leave out {min(idle)}")
    flights: dict[int, Flight] = {}
    latest: dict[int, Heard] = {}
    rates: dict[tuple[int, int], list[float]] = collections.defaultdict(list)
    for heard in play(replay.path, replay.tracking):
        if heard.flight not in flights:
            flights[heard.flight] = Flight(heard.run_info)
        flights[heard.flight].add(heard.run_info, heard.outcome)
        latest[heard.flight] = heard
        for sender, link in heard.outcome.links.items():
            rates[heard.flight, sender].append(link.rate)
    if not flights:
        raise InputError(f"{replay.path}: the station accepted no packet, so there is no flight")
    links, findings = [], []
    for number, (flight, heard) in enumerate(latest.items(), 1):
        prefix = f"In flight {number}, " * (len(latest) > 1)
        findings += [Finding("link", _sentence(prefix + each)) for each in heard.warnings.values()]
        end = max((meter.heard for meter in heard.meters.values()), default=0.0)
        for sender, meter in sorted(heard.meters.items()):
            silence = max(meter.longest_silence, end - meter.heard)
            row = {"link": meter.name, "bits_per_second": fmean(rates[flight, sender] or [0])}
            row |= {
                "packets": meter.packets,
                "loss": meter.lost / (meter.lost + meter.packets or 1),
            }
            links.append(
                ({"flight": number} if prefix else {}) | row | {"longest_silence": silence}
            )
            if silence > LONG_SILENCE:
                said = f"{meter.name} was not heard for {silence:.0f} s, so some of what it saw"
                findings.append(Finding("link", f"{prefix}{said} may be missing.", False))
    verdict = Verdict((Finding("few", UNCHECKED, False), *findings))
    config = as_plain(heard.run_info.config)
    told = summary(config, [], packets=dict(heard.counts), **verdict.fields())
    return Input(list(flights.values()), told, links)


def _sentence(text: str) -> str:
    return text if text.endswith(".") else f"{text}."


def _survey(path: Path, namespace: str | None) -> tuple[bool, list[str]]:
    """Whether a bag holds a swarm's run, and the names of its outside sensors."""
    names: set[str] = set()

    def note(topic: str) -> bool:
        names.add(topic)
        return False  # No message need be read.

    list(BagReader(path).messages(note))
    matches = (_SENSOR.fullmatch(each.removeprefix(namespace or "")) for each in names)
    sensors = {match[1] for match in matches if match}
    return any(each.endswith(f"/{topics.CONFIG}") for each in names), sorted(sensors)


def _recorded_links(recording: Recording) -> list[Row]:
    """What each leader of a bag sent. The bag has its uplinks from before any was lost."""
    config, count = recording.run_info.config, 0
    sent, heard, silences = dict[int, int](), dict[int, int](), dict[int, int]()
    for count, step in enumerate(recording.steps((UPLINK,)), 1):
        for leader, uplink in step.each(UPLINK).items():
            size = uplink.packet_size if uplink.live.link_rate else step.parts[SIZE, leader]
            sent[leader] = sent.get(leader, 0) + size
            silences[leader] = max(silences.get(leader, 0), count - heard.get(leader, 0) - 1)
            heard[leader] = count
    return [
        {
            "link": f"leader_{leader}",
            "bits_per_second": 8 * size / count / config.step_period,
            "loss": config.link_loss or None,
            "longest_silence": max(silences[leader], count - heard[leader]) * config.step_period,
        }
        for leader, size in sorted(sent.items())
    ]

"""Run the pipeline over a log or a bag, and keep its flights."""

import dataclasses
import re
from pathlib import Path

from uav_tracking.bags.reader import BagReader
from uav_tracking.bags.recording import Recording, looks_like_bag
from uav_tracking.errors import InputError
from uav_tracking.logs.source import LogSource
from uav_tracking.messages import topics
from uav_tracking.messages.assembler import SIZE, UPLINK
from uav_tracking.outputs import Outputs
from uav_tracking.report.flight import FlightRecord
from uav_tracking.results import Row
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.studies.replay import Replay

EVERY_DETECTION = {"policy": "all", "coordination": "joint", "num_leaders": 1}
EVERY_DETECTION |= {"link": "ros", "link_rate": 0, "link_loss": 0.0, "link_delay": 0.0}
"""After a flight no link limits what is heard."""
_SENSOR = re.compile(r"/(.+)/(points|detections)")


@dataclasses.dataclass(frozen=True)
class ReportInput:
    flights: list[FlightRecord]
    summary: Row  # As `replay` gives it: the config, the sensors, the verdict and any problems.
    links: list[Row]
    log: LogSource | None = None


def read_replay(replay: Replay, truth: Path | None) -> ReportInput:
    """A log or a bag. Only a log is given its `truth` here, as it may name the same targets."""
    layers, is_bag = [*replay.layers, EVERY_DETECTION], looks_like_bag(replay.path)
    is_swarm, sensors = _survey(replay.path, replay.namespace) if is_bag else (False, [])
    if sensors and not is_swarm:
        layers.insert(0, {"sensors": sensors})
    if truth and not is_bag:
        layers.append({"truth": str(truth)})
    flights: list[FlightRecord] = []

    def keep(run: Outputs, outcome: Outcome) -> None:
        if not flights or outcome.tracks.step <= flights[-1].steps[-1]:
            flights.append(FlightRecord(run.run_info))
        flights[-1].add(run.run_info, outcome)

    told, (trial,) = dataclasses.replace(replay, layers=layers, listed="all").run([keep])
    if not flights:
        raise InputError(f"{replay.path}: it has no step to report on")
    links = _recorded_links(Recording(replay.path, replay.namespace)) if is_swarm else []
    log = trial.source if isinstance(trial.source, LogSource) else None
    return ReportInput(flights, told, links, log)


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

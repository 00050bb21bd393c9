"""The flights in a ground station's folder, how their links did, and a verdict from that."""

import collections
import dataclasses
from collections.abc import Iterator
from pathlib import Path

from uav_tracking.config.schema import as_plain
from uav_tracking.errors import InputError
from uav_tracking.progress import Progress
from uav_tracking.report.flight import FlightRecord
from uav_tracking.report.inputs import ReportInput
from uav_tracking.results import Row, summary
from uav_tracking.studies.station import StationStep, play
from uav_tracking.verdict import Finding, Verdict

LONG_SILENCE = 10.0
"""In s. A sender's longer silence is mentioned in the verdict."""
GRAVE_TOPICS = ("origin", "swarm")
"""A station's warning whose topic begins with one of these means that tracks may be misplaced."""
UNCHECKED = "The tracks are those that were sent. The readings behind them cannot be checked here."


def read_station(folder: Path, progress: Progress | None) -> ReportInput:
    flights: dict[int, _StationFlight] = {}
    problems: list[str] = []
    for heard in play(folder, progress, problems.append):
        if heard.flight not in flights:
            flights[heard.flight] = _StationFlight(FlightRecord(heard.run_info), heard)
        flights[heard.flight].add(heard)
    if not flights:
        cause = "the station accepted no packet, so there is no flight"
        raise InputError(f"{folder}: {'; '.join((cause, *problems))}")
    several, links, findings = len(flights) > 1, [], [Finding("few", UNCHECKED, False)]
    for number, own in enumerate(flights.values(), 1):
        links += [({"flight": number} if several else {}) | row for row in own.links()]
        for grave, said in own.findings():
            said = f"in flight {number}, " * several + said
            findings.append(Finding("link", f"{said[0].upper()}{said[1:]}.", grave))
    verdict = Verdict(tuple(findings)).fields()
    told = summary(as_plain(heard.run_info.config), [], packets=dict(heard.counts), **verdict)
    told |= {"partial": bool(problems), "problems": problems}
    return ReportInput([own.flight for own in flights.values()], told, links)


@dataclasses.dataclass
class _StationFlight:
    """One flight, with the station's records of it."""

    flight: FlightRecord
    latest: StationStep
    warnings: dict[str, str] = dataclasses.field(default_factory=dict)  # Mended ones too.
    rates: dict[int, list[float]] = dataclasses.field(
        default_factory=lambda: collections.defaultdict(list)
    )

    def add(self, heard: StationStep) -> None:
        self.flight.add(heard.run_info, heard.outcome)
        self.latest = heard
        self.warnings |= heard.warnings
        for sender, link in heard.outcome.links.items():
            self.rates[sender].append(link.rate)

    def links(self) -> Iterator[Row]:
        meters = self.latest.meters
        end = max((meter.heard for meter in meters.values()), default=0.0)
        for sender, meter in sorted(meters.items()):
            yield {
                "link": meter.name,
                "bits_per_second": sum(self.rates[sender]) / (len(self.rates[sender]) or 1),
                "packets": meter.packets,
                "loss": meter.lost / (meter.lost + meter.packets or 1),
                "longest_silence": max(meter.longest_silence, end - meter.heard),
            }

    def findings(self) -> Iterator[tuple[bool, str]]:
        """Whether each is grave, and its words."""
        for topic, said in {**self.warnings, **self.latest.warnings}.items():
            yield topic.startswith(GRAVE_TOPICS), said
        for row in self.links():
            if (silence := row["longest_silence"]) > LONG_SILENCE:
                said = f"{row['link']} was not heard for {silence:.0f} s"
                yield False, f"{said}, so some of what it saw may be missing"

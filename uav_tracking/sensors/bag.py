"""A bag of the user's own sensors, as a stream of steps."""

import heapq
import operator
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from uav_tracking.bags.reader import BagMessage, BagReader, deserialize
from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.messages.topics import CONFIG
from uav_tracking.sensors.clock import LATE
from uav_tracking.sensors.feed import Feed
from uav_tracking.sensors.frames import REACH
from uav_tracking.sensors.topics import POINTS, Input, candidates, inputs
from uav_tracking.tracking.tracks import Scans

MAX_COAST = 1000
"""A longer gap, in steps, is crossed at once."""


class SensorBag:
    """The time at which each message was recorded stands for that of its arrival."""

    def __init__(
        self, path: Path, config: Config, namespace: str, remaps: Mapping[str, str]
    ) -> None:
        def resolved(topic: str) -> str:
            return topic if topic.startswith("/") else f"{namespace}/{topic}"

        self.path, self.feed, self._reader = path, Feed(config), BagReader(path)
        ours = {resolved(topic): source for topic, source in inputs(config.sensors).items()}
        renamed = {resolved(old): resolved(new) for old, new in remaps.items()}
        for topic in renamed.keys() - ours:
            raise InputError(f"cannot remap {topic}: the topics read are {', '.join(ours)}")
        self._inputs: dict[str, list[Input]] = {}  # Sensors on one body may share its odometry.
        for topic, source in ours.items():
            self._inputs.setdefault(renamed.get(topic, topic), []).append(source)
        self._clouds = [renamed.get(t, t) for t, source in ours.items() if source.kind == POINTS]
        self._groups = self._survey()
        self.has_scans = any(topic in group for topic in self._clouds for group in self._groups)

    def steps(self) -> Iterator[Scans]:
        """Each timeline begins with a step 0. InputError if no scan could be used."""
        feed, now, period = self.feed, None, self.feed.run_info.config.step_period
        streams = (self._read(*group) for group in self._groups)
        for raw in heapq.merge(*streams, key=operator.attrgetter("nanoseconds")):
            earlier, now = now, raw.nanoseconds / 1e9
            if earlier is not None and now > earlier + LATE + period:
                yield from self._due(earlier + LATE + period)  # Before a gap may be skipped.
            yield from self._due(now)
            for source in self._inputs[raw.topic]:
                try:
                    if raw.message_type not in source.types:
                        raise ValueError(f"{raw.topic} is a {raw.message_type}")
                    feed.hear(source, deserialize(raw), now)
                except ValueError as error:
                    feed.health[source.sensor].fault("dropped_malformed", error, now)
        yield from self._due((now or 0.0) + period)
        if not any(health.counts["used"] for health in feed.health):
            others = hint(self.path, self._inputs)
            raise InputError(f"{self.path}: {'; '.join(self.problems)}{others}")

    @property
    def problems(self) -> list[str]:
        """A sentence for each way in which the bag, or a sensor, fell short."""
        said = list(self._reader.problems)
        for topic, health in zip(self._clouds, self.feed.health, strict=True):
            said += [
                f"{topic}: {health.counts[kind]} {kind.partition('_')[0]}, as {reason}"
                for kind, (_, reason) in health.reasons.items()
            ] or [f"no scan is on {topic}"] * (not health.counts["used"])
        return said

    def _due(self, now: float) -> Iterator[Scans]:
        while scans := self.feed.take(now, MAX_COAST):
            yield scans

    def _read(self, *topics: str) -> Iterator[BagMessage]:
        return self._reader.messages(lambda topic: topic in topics)

    def _survey(self) -> list[tuple[str, ...]]:
        """The topics that are there: as one group, unless a script wrote one after another."""
        latest: dict[str, float] = {}
        mixed, rewound = True, False
        for raw in self._read(*self._inputs):
            topic, time = raw.topic, raw.nanoseconds / 1e9
            rewound |= time < latest.get(topic, time) - LATE  # The recorder's own clock did that.
            latest[topic] = time
            mixed &= time > max(latest.values()) - REACH
        return [tuple(latest)] if mixed or rewound else [(topic,) for topic in latest]


def hint(path: Path, heard: Collection[str] = ()) -> str:
    """Which topics of a bag may be a sensor's; nothing for a bag of a swarm's run."""
    messages = BagReader(path).messages(lambda _: True)
    present = {message.topic: message.message_type for message in messages}
    ours = any(topic.endswith(f"/{CONFIG}") for topic in present)
    return "" if ours else f". {candidates(present, heard)}"

"""A bag of the user's own sensors, as a stream of steps."""

import contextlib
import dataclasses
import heapq
import math
import operator
import statistics
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from uav_tracking.bags.reader import BagMessage, BagReader, deserialize
from uav_tracking.config.parameters import Config
from uav_tracking.errors import InputError
from uav_tracking.messages.topics import CONFIG
from uav_tracking.sensors.clock import LATE_MARGIN, MAX_DELAY
from uav_tracking.sensors.feed import Feed
from uav_tracking.sensors.history import MAX_EXTRAPOLATION
from uav_tracking.sensors.layouts import decode_boxes
from uav_tracking.sensors.topics import BOXES, FIX, SCANS, TF_STATIC, InputTopic, candidates, inputs
from uav_tracking.sensors.vehicle import USUAL_STD, stated_std
from uav_tracking.tracking.tracks import Scans

MAX_COAST = 1000
"""A gap between scans of more steps than this is skipped, and not run step by step."""


class SensorBag:
    """The time at which each message was recorded stands for that of its arrival."""

    def __init__(
        self, path: Path, config: Config, namespace: str, remaps: Mapping[str, str]
    ) -> None:
        def resolved(topic: str) -> str:
            return topic if topic.startswith("/") else f"{namespace}/{topic}"

        self.path, self.feed, self._reader = path, Feed(config, recorded=True), BagReader(path)
        ours = {resolved(topic): source for topic, source in inputs(config.sensors).items()}
        renamed = {resolved(old): resolved(new) for old, new in remaps.items()}
        for topic in renamed.keys() - ours:
            raise InputError(f"cannot remap {topic}: the topics read are {', '.join(ours)}")
        self._inputs: dict[str, list[InputTopic]] = {}
        """By topic. Sensors on one body may share its odometry."""
        for topic, source in ours.items():
            self._inputs.setdefault(renamed.get(topic, topic), []).append(source)
        self._present: set[str] = set()
        self._groups = self._survey()
        self._names = []  # The topic of each sensor's scans.
        for name in config.sensors:
            own = [renamed.get(t, t) for t in (resolved(f"{name}/{kind}") for kind in SCANS)]
            self._names.append(next((topic for topic in own if topic in self._present), own[0]))
        if config.coordination == "radio" and not config.gnss_std:
            config = dataclasses.replace(config, gnss_std=self._gnss_std())
            self.feed.run_info = dataclasses.replace(self.feed.run_info, config=config)
        self.has_scans = any(name in self._present for name in self._names)

    def steps(self) -> Iterator[Scans]:
        """Each timeline begins with a step 0. InputError if no scan could be placed."""
        steps = self._steps()
        if not (first := next(steps, None)):
            others = hint(self.path, self._inputs)
            raise InputError(f"{self.path}: {'; '.join(self.problems)}{others}")
        yield first
        yield from steps

    @property
    def losses(self) -> list[str]:
        """A sentence for each way in which the bag, or a sensor, fell short."""
        said = list(self._reader.problems)
        for topic, health in zip(self._names, self.feed.health, strict=True):
            said += [
                f"{topic}: {health.counts[kind]} {kind.partition('_')[0]}, as {reason}"
                for kind, (_, reason) in health.reasons.items()
                if health.counts[kind]
            ] or [f"no scan is on {topic}"] * (not health.counts["used"])
        return said

    @property
    def doubts(self) -> list[str]:
        """A sentence for each sign that the scans which were used are wrong."""
        return [
            f"{topic}: {reason}"
            for topic, health in zip(self._names, self.feed.health, strict=True)
            for kind, (_, reason) in health.reasons.items()
            if not health.counts[kind]
        ]

    @property
    def problems(self) -> list[str]:
        """The losses and doubts, and what was assumed."""
        each = zip(self._names, self.feed.health, strict=True)
        notes = [f"{topic}: {note}" for topic, health in each for note in health.notes.values()]
        return self.losses + self.doubts + notes

    def _steps(self) -> Iterator[Scans]:
        streams, now = (self._read(*group) for group in self._groups), 0.0
        for raw in heapq.merge(*streams, key=operator.attrgetter("nanoseconds")):
            yield from self._due(now := raw.nanoseconds / 1e9)
            self._hear(raw)
        self.feed.finish(now + self.feed.run_info.config.step_period)
        yield from self._due(now)

    def _hear(self, raw: BagMessage) -> None:
        now, message = raw.nanoseconds / 1e9, None
        for source in filter(self.feed.needs, self._inputs[raw.topic]):
            try:
                if raw.message_type in source.types:
                    message = message or (
                        decode_boxes if raw.message_type == BOXES else deserialize
                    )(raw)
                    self.feed.hear(source, message, now)
                elif not source.is_optional:
                    raise ValueError(f"{raw.topic} is a {raw.message_type}")
            except ValueError as error:
                self.feed.health[source.sensor].fault("dropped_malformed", error, now)

    def _due(self, now: float) -> Iterator[Scans]:
        while scans := self.feed.take(now, MAX_COAST):
            yield scans

    def _read(self, *topics: str) -> Iterator[BagMessage]:
        return self._reader.messages(lambda topic: topic in topics)

    def _gnss_std(self) -> float:
        """What the fixes usually state, which each drone would tell the ground."""
        stated = []
        for raw in self._read(*(t for t in self._present if self._inputs[t][0].kind == FIX)):
            with contextlib.suppress(ValueError):
                stated.append((stated_std(deserialize(raw)) or USUAL_STD)[0])
        return statistics.median(stated or [0.0])

    def _survey(self) -> list[tuple[str, ...]]:
        """The topics that are there: as one group, unless a script wrote one after another.

        A recorder may hear the latched transforms only after the first scans, so they go first.
        """
        latest: dict[str, float] = {}
        mixed, rewound, start = True, False, math.inf
        for raw in self._read(*self._inputs):
            topic, time = raw.topic, raw.nanoseconds / 1e9
            for source in self._inputs[topic]:
                if topic not in latest and (
                    raw.message_type in source.types or not source.is_optional
                ):
                    self._present.add(topic)
                    self.feed.expect(source)
            start = min(start, time)
            if self._inputs[topic][0].kind == TF_STATIC and time < start + MAX_DELAY:
                self._hear(raw)
            # A topic's times go back only if the recorder's own clock did.
            rewound |= time < latest.get(topic, time) - LATE_MARGIN
            latest[topic] = time
            mixed &= time > max(latest.values()) - MAX_EXTRAPOLATION
        return [tuple(latest)] if mixed or rewound else [(topic,) for topic in latest]


def hint(path: Path, heard: Collection[str] = ()) -> str:
    """Which topics of a bag may be a sensor's; nothing for a bag of a swarm's run."""
    messages = BagReader(path).messages(lambda _: True)
    present = {message.topic: message.message_type for message in messages}
    ours = any(topic.endswith(f"/{CONFIG}") for topic in present)
    return "" if ours else f". {candidates(present, heard)}"

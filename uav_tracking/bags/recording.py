"""A bag of a swarm's run, as a stream of steps."""

import collections
import contextlib
import dataclasses
import os
import re
from collections.abc import Collection, Generator, Iterator
from pathlib import Path
from typing import Any

from uav_tracking.bags.reader import BagMessage, BagReader, deserialize
from uav_tracking.errors import InputError
from uav_tracking.messages import clouds, memory, topics
from uav_tracking.messages.assembler import (
    LAST_SEEN,
    POSE,
    SEARCHED,
    SIZE,
    UPLINK,
    AssembledStep,
    Assembler,
    read_part,
    streams,
)
from uav_tracking.messages.run_info import read_run_info
from uav_tracking.simulation.source import RunInfo
from uav_tracking.text import listed

_TYPES = {POSE: "geometry_msgs/msg/PoseStamped", SEARCHED: memory.GRID_TYPE}


class Recording:
    """`problems` says why the bag is partial, once `steps` has ended or been closed."""

    def __init__(self, path: Path, namespace: str | None = None) -> None:
        self.path = path
        self.problems: list[str] = []
        self._prefix, self.run_info = next(self._run_infos(namespace))
        self._timelines: list[tuple[float, tuple[float, float] | None]] = []
        """With outside sensors, the start time and the origin of each."""
        if self.run_info.config.sensors:
            self._follow_configs()

    def steps(self, kinds: Collection[str]) -> Iterator[AssembledStep]:
        """Each step's parts of these kinds. With UPLINK comes SIZE, the message's bytes."""
        timelines = list(self._timelines)
        with contextlib.closing(self._steps(kinds)) as steps:
            for count, step in enumerate(steps):
                if timelines and (step.rewound or not count):
                    start_time, origin = timelines.pop(0)
                    self.run_info = dataclasses.replace(
                        self.run_info, start_time=start_time, origin=origin
                    )
                yield step

    def _follow_configs(self) -> None:
        """The world repeats its config for a new timeline, a new class or the origin."""
        last = None
        for _, info in self._run_infos(self._prefix[:-1]):
            if (
                last
                and info.start_time == last.start_time
                and (info.classes, info.origin) != (last.classes, last.origin)
            ):
                self._timelines.pop()
            self._timelines.append((info.start_time, info.origin))
            classes = max(self.run_info.classes, info.classes, key=len)
            self.run_info = dataclasses.replace(
                self.run_info,
                classes=classes,
                origin=self.run_info.origin or info.origin,
                format=info.format,
            )
            last = info

    def _steps(self, kinds: Collection[str]) -> Generator[AssembledStep, None, None]:
        if self.run_info.format < 3:
            kinds = set(kinds) - {LAST_SEEN, SEARCHED}
        wanted = {self._prefix + t: s for t, s in streams(self.run_info.config, kinds).items()}
        reader, assembler = BagReader(self.path), Assembler(eager=False)
        faults: collections.Counter[str] = collections.Counter()
        # A sensor in a log has no pose until it has detected something, and one leader may
        # send the searched area for all.
        unheard = {
            topic: None for topic, (kind, _) in wanted.items() if kind not in (POSE, SEARCHED)
        }
        try:
            for message in reader.messages(lambda topic: topic in wanted):
                kind, index = wanted[message.topic]
                unheard.pop(message.topic, None)
                try:
                    step, part = self._read(message, kind, index)
                except ValueError:
                    faults[message.topic] += 1
                    continue
                if kind == UPLINK:
                    yield from assembler.add((SIZE, index), step, len(message.data))
                yield from assembler.add((kind, index), step, part)
            yield from assembler.flush()
        finally:  # A caller that stops early must still learn what its steps lacked.
            self.problems = _absent(list(unheard)) + reader.problems
            for topic, count in faults.items():
                self.problems.append(f"{count} malformed messages on {topic} were left out")

    def _read(self, raw: BagMessage, kind: str, index: int) -> tuple[int, Any]:
        if raw.message_type != _TYPES.get(kind, clouds.TYPE):
            raise ValueError("it is of the wrong type")
        message = deserialize(raw) if kind in _TYPES else raw.data
        return read_part(message, (kind, index), self.run_info.config)

    def _run_infos(self, namespace: str | None) -> Iterator[tuple[str, RunInfo]]:
        """Each config of the swarm in `namespace`, or of any, with its prefix. Raises if none."""
        space = ".*" if namespace is None else re.escape(namespace)
        pattern = re.compile(f"({space}/){topics.CONFIG}")
        reader, run_info = BagReader(self.path), None
        for message in reader.messages(lambda topic: bool(pattern.fullmatch(topic))):
            if message.message_type == "std_msgs/msg/String":
                try:
                    run_info = read_run_info(deserialize(message).data)
                except ValueError as error:
                    raise InputError(f"{self.path}: cannot read {message.topic}: {error}") from None
                yield message.topic.removesuffix(topics.CONFIG), run_info
        if run_info:
            return
        cause = reader.problems[-1] if reader.problems else "record it too, under that name"
        raise InputError(f"{self.path}: the bag has no {namespace or ''}/{topics.CONFIG}: {cause}")


def looks_like_bag(path: Path) -> bool:
    """As opposed to a log. A damaged bag is one too, so that it is refused in a bag's terms."""
    if os.path.isdir(path) or path.suffix.lower() in (".mcap", ".db3", ".zstd", ".bag", ".yaml"):
        return True
    try:
        BagReader(path)
    except InputError:
        return False
    return True


def _absent(names: list[str]) -> list[str]:
    said = f"nothing is on {listed(names, 10)}: remapped, not recorded or never sent"
    return [said] if names else []

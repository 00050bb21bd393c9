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
from uav_tracking.messages import clouds, topics, wire
from uav_tracking.messages.assembler import POSE, SCAN, SIZE, TRACKS, TRUTH, UPLINK, Assembler, Step
from uav_tracking.simulation.source import RunInfo


class Recording:
    """`problems` says why the bag is partial, once `steps` has ended or been closed."""

    def __init__(self, path: Path, namespace: str | None = None) -> None:
        self.path = path
        self.problems: list[str] = []
        self._prefix, self.run_info = next(self._run_infos(namespace))

    def steps(self, kinds: Collection[str]) -> Iterator[Step]:
        """Each step's parts of these kinds. With UPLINK comes SIZE, the message's bytes."""
        starts = []  # With outside sensors, each timeline has its own.
        if self.run_info.config.sensors:
            starts = [info.start_time for _, info in self._run_infos(self._prefix[:-1])]
        with contextlib.closing(self._steps(kinds)) as steps:
            for count, step in enumerate(steps):
                if starts and (step.rewound or not count):
                    self.run_info = dataclasses.replace(self.run_info, start_time=starts.pop(0))
                yield step

    def _steps(self, kinds: Collection[str]) -> Generator[Step, None, None]:
        config = self.run_info.config
        streams = {topics.TARGETS: (TRUTH, 0), topics.TRACKS: (TRACKS, 0)}
        streams |= {topics.uplink(i): (UPLINK, i) for i in range(config.num_leaders)}
        for uav in range(config.num_uavs):
            streams |= {topics.radar(uav): (SCAN, uav), topics.pose(uav, config): (POSE, uav)}
        wanted = {self._prefix + topic: s for topic, s in streams.items() if s[0] in kinds}
        reader, assembler = BagReader(self.path), Assembler(eager=False)
        faults: collections.Counter[str] = collections.Counter()
        # A sensor in a log has no pose until it has detected something.
        unheard = {topic: None for topic, (kind, _) in wanted.items() if kind != POSE}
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
        config = self.run_info.config
        if raw.message_type != ("geometry_msgs/msg/PoseStamped" if kind == POSE else clouds.TYPE):
            raise ValueError("it is of the wrong type")
        if kind == POSE:
            return wire.read_pose(deserialize(raw), config)
        part: Any
        if kind in (TRUTH, TRACKS):
            part = (wire.read_truth if kind == TRUTH else wire.read_tracks)(raw.data, config)
        else:
            read = wire.read_scan if kind == SCAN else wire.read_uplink
            part = read(raw.data, index, config)[0]
        return part.step, part

    def _run_infos(self, namespace: str | None) -> Iterator[tuple[str, RunInfo]]:
        """Each config of the swarm in `namespace`, or of any, with its prefix. Raises if none."""
        space = ".*" if namespace is None else re.escape(namespace)
        pattern = re.compile(f"({space}/){topics.CONFIG}")
        reader, run_info = BagReader(self.path), None
        for message in reader.messages(lambda topic: bool(pattern.fullmatch(topic))):
            if message.message_type == "std_msgs/msg/String":
                try:
                    run_info = wire.read_run_info(deserialize(message).data)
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
    listed = ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)
    return [f"nothing is on {listed}: remapped, not recorded or never sent"] if names else []

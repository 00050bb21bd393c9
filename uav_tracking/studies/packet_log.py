"""packets.jsonl: every frame that a ground station heard. docs/radio.md describes the format."""

import hashlib
import json
import math
from collections.abc import Iterator
from pathlib import Path

from uav_tracking.config.links import MAX_FRAME
from uav_tracking.errors import InputError
from uav_tracking.link.frames import Framing
from uav_tracking.link.transports import Arrival
from uav_tracking.messages.run_info import read_run_info, run_info_to_text
from uav_tracking.results import Warn
from uav_tracking.simulation.source import RunInfo
from uav_tracking.text import listed

NAME, FORMAT = "packets.jsonl", 1
MAX_HEADER, MAX_LINE = 2**26, 4 * MAX_FRAME


class Witness(Framing):
    """Notes each signature that it finds good, so that the packets can be read without the key."""

    def __init__(self, key: bytes | None) -> None:
        super().__init__(key)
        self._notes: dict[str, None] = {}

    def is_sound(self, frame: bytes, context: tuple[int, ...]) -> bool:
        if (sound := super().is_sound(frame, context)) and self.is_signed:
            self._notes[_token(frame, context)] = None
        return sound

    def take_notes(self) -> list[str]:
        notes, self._notes = self._notes, {}
        return list(notes)


class Vouched(Framing):
    """Takes a Witness's word for the signatures."""

    def __init__(self) -> None:
        super().__init__(b"only its presence matters")
        self.notes: set[str] = set()

    def is_sound(self, frame: bytes, context: tuple[int, ...]) -> bool:
        return _token(frame, context) in self.notes


def _token(frame: bytes, context: tuple[int, ...]) -> str:
    text = " ".join((frame.hex(), *map(str, context)))
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def header(run_info: RunInfo) -> bytes:
    return _line({"format": FORMAT, "run": json.loads(run_info_to_text(run_info))})


def entry(arrival: Arrival, notes: list[str]) -> bytes:
    time, source, frame, overhead = arrival
    return _line([time, source, frame.hex(), overhead, *notes])


def _line(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def read_header(path: Path) -> RunInfo:
    """The run that the station was told to expect."""
    try:
        with path.open("rb") as file:
            first = json.loads(file.readline(MAX_HEADER))
        if first["format"] != FORMAT:
            raise InputError(f"it is of format {first['format']!r}; this release reads {FORMAT}")
        return read_run_info(json.dumps(first["run"]))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f"{path} does not begin as a ground station's packets do") from None


def read_entries(path: Path, warn: Warn) -> Iterator[tuple[Arrival, list[str], float]]:
    """Each frame with its Witness's notes, and the share of the file that has been read."""
    skipped, size = list[str](), path.stat().st_size
    with path.open("rb") as file:
        file.readline(MAX_HEADER)
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), b""), 2):
            try:
                time, source, frame, overhead, *notes = json.loads(line)
                arrival = Arrival(float(time), str(source), bytes.fromhex(frame), int(overhead))
                if not math.isfinite(arrival.time):
                    raise ValueError
            except (ValueError, TypeError, OverflowError, RecursionError):
                skipped += [str(number)] * bool(line.strip())
                continue
            yield arrival, list(map(str, notes)), file.tell() / size
    if skipped:
        warn(f"{NAME} has cut or damaged lines, which were left out: line {listed(skipped, 3)}")

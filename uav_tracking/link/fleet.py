"""The receiver of bulletins. It learns each drone from what that drone sends."""

import collections
import contextlib
import copy
import dataclasses
from collections.abc import Iterator

from uav_tracking.link.bits import Reader
from uav_tracking.link.bulletin import SERIAL_BITS, Bulletin, Profile, read_body, read_head
from uav_tracking.link.frames import Framing
from uav_tracking.link.receiver import OldError
from uav_tracking.link.track_report import MAX_BACK, Report

MAX_BOOTS = 4
"""How many boots are kept for each drone's number. The one longest unheard gives way."""
MAX_HELD, HELD_CYCLES = 64, 3
"""How many of a drone's bulletins wait for its profile, and for how many turns of the step bits."""
REPEAT_STEPS = 1024
"""For how many steps a bulletin is known again, should it come twice. An older one is refused."""


class UnplacedError(ValueError):
    """No boot that has been heard fits the bulletin's check. It is kept, and tried again."""


@dataclasses.dataclass(frozen=True)
class HeardBulletin:
    """A bulletin that has passed its check."""

    profile: Profile
    step: int
    time: float  # In s, on the drone's clock.
    serial: int  # It rises by one for each packet of the boot, and for each that was lost.
    size: int  # In bytes.
    said: Bulletin


@dataclasses.dataclass(eq=False)
class _BootRecord:
    """What it takes to place and to read the next bulletins of one boot of one drone."""

    profile: Profile
    newest: int  # Its latest step.
    heard: float  # When the bulletin of that step came.
    serial: int = -1
    frames: dict[bytes, int] = dataclasses.field(default_factory=dict)  # With their steps.
    bases: dict[int, dict[int, Report]] = dataclasses.field(default_factory=dict)  # By track, step.


class Fleet:
    def __init__(self, framing: Framing) -> None:
        self._framing = framing
        self._boots: dict[int, list[_BootRecord]] = collections.defaultdict(list)
        self._held: dict[int, collections.deque[bytes]] = collections.defaultdict(
            lambda: collections.deque(maxlen=MAX_HELD)
        )

    def is_sound(self, frame: bytes, now: float = 0.0) -> bool:
        """Whether it is a bulletin that passes its check. Nothing is noted."""
        try:
            drone, _, profile = read_head(Reader(self._framing.bits(frame)))
            if profile:
                return self._framing.is_sound(frame, ())
            return any(self._placings(frame, self._boots.get(drone, []), now))
        except ValueError:
            return False

    def admit(self, frame: bytes, now: float = 0.0) -> list[HeardBulletin]:
        """The frame's bulletin, after any earlier ones that it lets us place.

        `now` is the receiver's own time in s. Raises ValueError if the frame is damaged,
        UnplacedError or OldError.
        """
        drone, step, profile = read_head(read := Reader(self._framing.bits(frame)))
        boots = self._boots[drone]
        if not profile:
            for placing in self._placings(frame, boots, now):
                return [self._read(frame, *placing, now)]
            if any(frame in boot.frames for boot in boots):
                raise OldError("its step has passed")
            self._held[drone].append(frame)
            raise UnplacedError("it fails its check")
        if not self._framing.is_sound(frame, ()):
            raise ValueError("it fails its check")
        boot = next((each for each in boots if each.profile == profile), None)
        boot = boot or _BootRecord(profile, step, now)
        self._check(frame, boot, step)
        if boot not in boots:
            read_body(copy.copy(read), profile, step, {})  # No drone appears by a bad packet.
            boots.append(boot)
            del boots[:-MAX_BOOTS]
        return [*self._released(boot, step, now), self._read(frame, boot, step, read, now)]

    def _placings(
        self, frame: bytes, boots: list[_BootRecord], now: float, last: int | None = None
    ) -> Iterator[tuple[_BootRecord, int, Reader]]:
        """The boot and the step with which a plain bulletin passes its check, and its body.

        The step is about the boot's newest, or about where the clock says that it is by now, or
        else shortly before `last`.
        """
        for boot in reversed(boots):
            read_head(read := Reader(self._framing.bits(frame)))
            profile = boot.profile
            low, cycle = read.fixed(profile.step_bits), 1 << profile.step_bits
            expected = boot.newest + round((now - boot.heard) / profile.period)
            firsts = [boot.newest - cycle // 2, expected - cycle // 2]
            if last is not None:
                firsts = [last + 1 - cycle * back for back in range(1, HELD_CYCLES + 1)]
            for step in {first + (low - first) % cycle for first in firsts}:
                if step >= 0 and self._framing.is_sound(frame, profile.context(step)):
                    yield boot, step, read

    def _released(self, boot: _BootRecord, step: int, now: float) -> list[HeardBulletin]:
        """The held bulletins that prove to be of this boot. Each is tried only once for a boot's
        profile, as every try is a chance for a damaged one to pass."""
        held, found = self._held.pop(boot.profile.drone, ()), []
        for frame in held:
            with contextlib.suppress(ValueError, StopIteration):
                placing = next(self._placings(frame, [boot], now, step))
                found.append(self._read(frame, *placing, now))
        return found

    def _check(self, frame: bytes, boot: _BootRecord, step: int) -> None:
        if boot.frames.get(frame) == step or step <= boot.newest - REPEAT_STEPS:
            raise OldError("its step has passed")
        # Only a signature makes an epoch worth believing. A boot that still sends after a later
        # one began is another drone with the same number.
        epoch, others = boot.profile.epoch, self._boots[boot.profile.drone]
        sent = epoch + step * boot.profile.period
        if self._framing.is_signed and any(each.profile.epoch > sent for each in others):
            raise OldError("it is from an earlier run")

    def _read(
        self, frame: bytes, boot: _BootRecord, step: int, read: Reader, now: float
    ) -> HeardBulletin:
        self._check(frame, boot, step)
        profile, said = boot.profile, read_body(read, boot.profile, step, boot.bases)
        boot.frames[frame] = step
        for track, base in said.reports.items():
            known = boot.bases.pop(track, {})  # The track that was reported last goes last.
            recent = {at: known[at] for at in known if at >= step - MAX_BACK}
            boot.bases[track] = recent | {step: base}
        boot.serial += 1
        if step >= boot.newest:
            if said.status:
                lost = (said.status.serial - boot.serial) % (1 << SERIAL_BITS)
                boot.serial += lost if lost < (1 << SERIAL_BITS) - MAX_HELD else 0
            boot.newest, boot.heard = step, now
            self._boots[profile.drone].sort(key=lambda each: each.heard)
        while boot.bases and max(boot.bases[first := next(iter(boot.bases))]) < step - 2 * MAX_BACK:
            del boot.bases[first]
        while boot.frames[oldest := next(iter(boot.frames))] <= boot.newest - REPEAT_STEPS:
            del boot.frames[oldest]
        time = profile.start_time + step * profile.period
        return HeardBulletin(profile, step, time, boot.serial, len(frame), said)

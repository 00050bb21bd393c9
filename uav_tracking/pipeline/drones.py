"""The ground station's side of bulletins: it keeps one clock for drones that come and go."""

import collections
import dataclasses
import math
from collections.abc import Iterator

from uav_tracking.config.settings import RadioSettings
from uav_tracking.link.bulletin import Profile
from uav_tracking.link.fleet import Fleet, HeardBulletin
from uav_tracking.link.frames import Framing
from uav_tracking.link.receiver import OldError
from uav_tracking.pipeline.fleet_ground import FleetGround
from uav_tracking.pipeline.hearing import (
    ENOUGH_PACKETS,
    MAX_LAG,
    METER_TIME,
    SILENCE,
    GroundStep,
    Hearing,
    Receipt,
)

PERIOD_LIMITS = 0.1, 1.0
"""In s: the limits of the station's step, which is otherwise that of the first drone."""
YEAR_2001 = 1e9
"""A Unix time before this is that of a clock that was never set."""
MAX_STRAYS = 256
"""How many of a drone's packets are kept while they are off the flight's clock."""


@dataclasses.dataclass
class _BootClock:
    """How the clock of one boot of one drone stands to the flight's."""

    correction: float = 0.0  # What is added to its clock, in s.
    newest: HeardBulletin | None = None  # Of the packets that were used.
    serial: int = 0
    least_delay: float = math.inf  # From its own clock to the station's.
    strays: list[tuple[HeardBulletin, Receipt]] = dataclasses.field(default_factory=list)
    """Its latest packets, while they are off the flight's clock."""


class Drones:
    """The flight's time is the latest that any drone has told. No step is made in a silence.

    Drones that reboot or land and fly again stay in the flight, so that what was found and
    searched stays on the map. A new one begins when all of that is forgotten, or time goes back.
    """

    def __init__(self, settings: RadioSettings, framing: Framing, hearing: Hearing) -> None:
        self._settings, self._hearing, self._is_signed = settings, hearing, framing.is_signed
        self._fleet = Fleet(framing)
        self._epoch = 0  # The latest of any boot that has been used.
        self._end_flight()

    def _end_flight(self) -> None:
        self.ground: FleetGround | None = None
        """Of the present flight, if it is one of such drones."""
        self._boots: dict[Profile, _BootClock] = collections.defaultdict(_BootClock)
        self._pending: list[HeardBulletin] = []
        self._newest, self._newest_at = -math.inf, 0.0  # The flight's time, and when that came.
        self._zero = 0.0  # The flight's time at which clocks that were never set read 0.
        self._step, self._due = -1, math.inf
        self._turns: dict[int, collections.deque[tuple[Profile, Receipt]]] = {}

    def expects(self, frame: bytes, now: float) -> bool:
        """Whether some bytes are a sound bulletin of a drone that has been heard."""
        return bool(self._boots) and self._fleet.is_sound(frame, now)

    def hear(self, frame: bytes, receipt: Receipt) -> bool:
        """Whether the frame is sound, and then it is counted."""
        counts = self._hearing.counts
        try:
            *earlier, heard = self._fleet.admit(frame, receipt.time)
        except OldError:
            counts["repeated"] += 1
            return True
        except ValueError:
            return False
        counts["damaged"] -= len(earlier)  # They had only lacked their drone's profile.
        overhead = receipt.size - heard.size
        self._place(heard, receipt)
        for each in earlier:
            if self._boots[heard.profile].newest:
                self._use(each, receipt._replace(size=each.size + overhead))
            else:
                counts["late"] += 1
        return True

    def steps(self, now: float) -> Iterator[GroundStep]:
        """A step waits a little for the other drones' packets. Later ones join the next."""
        if not self.ground or not self._pending or (now < math.inf and now < self._due):
            return
        self._step = max(self._step_at(self._newest), self._step + 1)
        pending, self._pending, self._due = self._pending, [], math.inf
        yield self.ground.step(self._step, pending)

    def _step_at(self, time: float) -> int:
        assert self.ground
        return math.ceil(round((time - self.ground.start_time) / self.ground.period, 2))

    def _lag(self, heard: HeardBulletin, now: float) -> float:
        """How far a packet is behind the flight's clock, in s."""
        time = heard.time + self._boots[heard.profile].correction
        return self._newest + now - self._newest_at - time

    def _place(self, heard: HeardBulletin, receipt: Receipt) -> None:
        """By its time, a bulletin begins a flight, joins it, is refused, or is kept as a stray."""
        hearing, now, is_unset = self._hearing, receipt.time, heard.time < YEAR_2001
        boot = self._boots.setdefault(heard.profile, _BootClock(self._zero * is_unset))
        lag, drone = self._lag(heard, now), heard.profile.drone
        is_forgotten = now > self._newest_at + max(self._settings.memory, MAX_LAG)
        # A real clock does not pause, so one late packet is no proof that it has.
        leads = (is_unset or lag < 0) and self._leads(heard, boot, now)
        # After a silence, a new boot must not take time back. A simulation's starts at 0 again.
        is_behind = lag > SILENCE if is_unset else heard.time < self._newest
        is_anew = not boot.newest and is_behind and hearing.is_idle(now)
        # Where clocks are not set, only the epoch tells a recording from a new flight.
        is_past = heard.profile.epoch < self._epoch if is_unset else lag > 0

        if not hearing.flight or (is_forgotten and not boot.newest and abs(lag) <= MAX_LAG):
            self._begin([(heard, receipt)])
        elif self.ground and not is_anew and (abs(lag) <= MAX_LAG or leads):
            boot.strays.clear()
            self._use(heard, receipt)
        elif self._is_signed and self.ground and not boot.newest and is_past:
            hearing.counts["repeated"] += 1
            hearing.warn(
                f"replay {drone}",
                f"refusing packets of drone {drone} that were signed before the present flight: "
                "they are a recording, or that drone's clock is behind",
            )
        else:
            hearing.counts["late"] += 1
            boot.strays = [*boot.strays[-MAX_STRAYS:], (heard, receipt)]
            self._judge(boot, drone, now)

    def _leads(self, heard: HeardBulletin, boot: _BootClock, now: float) -> bool:
        """A drone that alone is heard takes the flight's clock with it, at whatever pace."""
        others = (m for i, m in self._hearing.meters.items() if i != heard.profile.drone - 1)
        goes_on = boot.newest and heard.time + boot.correction >= self._newest - MAX_LAG
        return bool(goes_on) and all(meter.is_silent(now) for meter in others)

    def _judge(self, boot: _BootClock, drone: int, now: float) -> None:
        """Strays that keep coming begin a new flight, or are of a drone whose clock is wrong."""
        strays = [each for each in boot.strays if each[1].time > now - METER_TIME]
        if len(strays) < ENOUGH_PACKETS or strays[-1][0].time < strays[0][0].time + 1:
            return
        hearing, lags = self._hearing, [self._lag(each, at.time) for each, at in strays]
        is_steady = now > strays[0][1].time + SILENCE and max(lags) - min(lags) < SILENCE
        if hearing.is_idle(now) and not boot.newest:
            hearing.counts["late"] -= len(strays)
            self._begin(strays)
        elif not self.ground:
            hearing.warn_of_other_kind()
        elif (leads := self._leads(strays[-1][0], boot, now)) or is_steady:
            if not leads:
                boot.correction += min(lags)
                side = "behind" if boot.correction > 0 else "ahead of"
                hearing.warn(
                    f"clock {drone}",
                    f"the clock of drone {drone} is {abs(boot.correction):.0f} s {side} the "
                    "others', so its packets are timed by their arrival",
                )
            hearing.counts["late"] -= len(strays)
            boot.strays = []
            for each in strays:
                self._use(*each)

    def _begin(self, packets: list[tuple[HeardBulletin, Receipt]]) -> None:
        first, receipt = packets[0]
        self._hearing.begin_flight(self._end_flight)
        self._end_flight()
        behind = receipt.time - first.time
        if first.time < YEAR_2001 < receipt.time:
            self._zero = self._boots[first.profile].correction = round(behind, 3)
        elif abs(behind) > MAX_LAG:
            self._hearing.warn(
                "clock",
                f"times are those of drone {first.profile.drone}, whose clock is "
                f"{abs(behind):.0f} s {'behind' if behind > 0 else 'ahead of'} this computer's",
            )
        period = min(max(first.profile.period, PERIOD_LIMITS[0]), PERIOD_LIMITS[1])
        start = first.time + self._boots[first.profile].correction
        self.ground = FleetGround(period, round(start, 6), self._settings.datum)
        self._newest, self._newest_at = start, receipt.time
        for each in packets:
            self._use(*each)

    def _use(self, heard: HeardBulletin, receipt: Receipt) -> None:
        assert self.ground
        hearing, boot, now = self._hearing, self._boots[heard.profile], receipt.time
        drone, time = heard.profile.drone, heard.time + boot.correction
        name, is_newest = f"drone {drone}", not boot.newest or heard.step >= boot.newest.step
        if drone - 1 not in hearing.meters:
            hearing.say(f"hearing {name}")
        meter = hearing.meter(drone - 1, name, heard.profile.period, now)
        meter.add(receipt, max(heard.serial - boot.serial - 1, 0) if boot.newest else 0, is_newest)
        hearing.counts["accepted"] += 1
        boot.serial = max(boot.serial, heard.serial)
        self._epoch = max(self._epoch, heard.profile.epoch)
        if is_newest:
            boot.newest = heard
            self._review(heard, boot, receipt)
        self._pending.append(dataclasses.replace(heard, time=time))
        if time > self._newest:
            self._newest, self._newest_at = time, now
        ahead = self._step_at(self._newest) - self._step
        if ahead > 0:
            self._due = min(self._due, now + (self.ground.period / 2 if ahead == 1 else 0))

    def _review(self, heard: HeardBulletin, boot: _BootClock, receipt: Receipt) -> None:
        """Name what would make the picture wrong while it looks healthy."""
        assert self.ground
        warn, drone, now = self._hearing.warn, heard.profile.drone, receipt.time
        boot.least_delay = min(boot.least_delay, now - heard.time)
        if (delay := now - heard.time - boot.least_delay) > MAX_LAG:
            warn(
                f"backlog {drone}",
                f"packets of drone {drone} have come {delay:.0f} s later than at first: its "
                "radio may carry less than its link_rate, or its clock runs slow",
            )
        elif (lag := self._lag(heard, now)) > SILENCE + 1 and delay < SILENCE:
            warn(
                f"lag {drone}",
                f"drone {drone} is heard {lag:.0f} s after the others: its radio is slow, or its "
                "clock is behind",
            )
        if delay < SILENCE:
            self._hearing.mend(f"backlog {drone}", f"drone {drone} has caught up")
        if (status := heard.said.status) and status.is_blind:
            warn(f"blind {drone}", f"the sensors of drone {drone} give no scans that it can use")
        elif status:
            self._hearing.mend(f"blind {drone}", f"drone {drone} is scanning again")
        if heard.said.reports and self.ground.origin and not heard.profile.origin:
            warn(
                f"origin {drone}",
                f"drone {drone} has no GNSS fix and no origin, so its tracks may be misplaced",
            )
        # A reboot is one change of profile. Two drones with one number take turns.
        turns = self._turns.setdefault(drone, collections.deque(maxlen=2 * ENOUGH_PACKETS))
        if not turns or turns[-1][0] != heard.profile:
            turns.append((heard.profile, receipt))
            is_quick = now < turns[0][1].time + ENOUGH_PACKETS * METER_TIME
            if len(turns) == turns.maxlen and is_quick and turns[-3][0] == heard.profile:
                sources = sorted({turns[-2][1].source, receipt.source})
                warn(
                    f"twins {drone}",
                    f"two senders call themselves drone {drone} ({' and '.join(sources)}): both "
                    "are tracked, but give each its own uav_id",
                )

"""The link of a drone that hears nobody: it sends its own tracks, in bulletins."""

import bisect
import dataclasses
import itertools
from collections.abc import Callable, Collection, Iterable, Sequence

import numpy as np

from uav_tracking.config.links import addresses
from uav_tracking.config.settings import LiveSettings, RadioSettings
from uav_tracking.link import bulletin
from uav_tracking.link.agenda import Agenda
from uav_tracking.link.allowance import Allowance, Spent, no_packets
from uav_tracking.link.bits import Reader
from uav_tracking.link.bulletin import Profile, Sighting, Status
from uav_tracking.link.channel import Frame
from uav_tracking.link.frames import Framing
from uav_tracking.link.notices import Notices
from uav_tracking.link.track_report import FINE, TrackState, on_link, states_of
from uav_tracking.link.units import Units
from uav_tracking.models.measurements import LARGEST, SCAN
from uav_tracking.pipeline.endings import Endings
from uav_tracking.pipeline.link import Sent
from uav_tracking.tracking.fusion.sources import pace_of
from uav_tracking.tracking.tracks import GROWTH_STEPS, Estimates, Scans, Tracked, Uplink, rows_of

REAL_LOSS = 0.05
"""What a link that is not simulated is taken to lose at least."""
LEAST_PAYLOAD = 1.5
"""On a busy link, a packet waits until it can carry this many times its overhead."""


class Reporter:
    """A Link for the policy `fused`. Set `gnss_std`, `pose` and `is_blind` as they are known."""

    alive: Collection[int] = ()

    def __init__(self, settings: RadioSettings, framing: Framing, drone: int, epoch: int) -> None:
        """`epoch` is the Unix time of this boot."""
        self._settings, self._framing, self._units = settings, framing, Units(settings)
        self.gnss_std = settings.gnss_std, 0.0
        """Of the drone's own position, in m: on each horizontal axis, and upwards."""
        self.pose: Sequence[float] | None = None
        """x, y, z and yaw. Without it, the drone is where its latest scan was made."""
        self.is_blind = False
        self._scanned: Sequence[float] | None = None
        self._spent = no_packets(self._units)
        self._serial, self._has_spare = 0, True
        scene = settings.step_period, settings.memory, settings.dimensions
        self._profile = Profile(drone, epoch, 0.0, *scene, has_names=bool(settings.first_track))
        self._described: tuple = ()
        self.describe(0.0, settings.datum)

    def describe(
        self,
        start_time: float,
        origin: tuple[float, float] | None,
        classes: Sequence[str] = (),
        height: float | None = None,
    ) -> None:
        """`start_time` is that of step 0, and `height` that of z = 0 over the ellipsoid.

        To the ground, any change but of `classes` is a new boot.
        """
        self._classes = classes
        if height is None and len(self._settings.origin) > 2:
            height = self._settings.origin[2]
        if self._described != (start_time, origin, height):
            self._described = start_time, origin, height
            plane = None if height is None else height + self._settings.plane_height
            self._profile = dataclasses.replace(
                self._profile, start_time=start_time, origin=origin, height=plane
            ).rounded()
            loss = max(self._settings.link_loss, REAL_LOSS * any(addresses(self._settings)))
            self._agenda = Agenda(self._profile.period, loss)
            self._notices, self._endings = Notices(self._profile), Endings()

    def forecast(self, scans: Scans) -> Estimates:
        """Its ids are its own, so it takes none over from the ground."""
        return Estimates.none(self._settings.dimensions)

    def caps(self, step: int, live: LiveSettings) -> np.ndarray:
        return np.zeros(self._settings.num_leaders, np.intp)

    def has_spare(self, leader: int, step: int, live: LiveSettings) -> bool:
        return self._has_spare

    def pack(
        self, uplinks: Sequence[Uplink], tracked: Tracked, forecast: Estimates, alive: list[int]
    ) -> list[Sent]:
        (uplink,) = uplinks
        step, framing, profile = uplink.step, self._framing, self._profile
        self._endings.add(uplink.ended, tracked.ended, tracked.estimates.track, self._has_spare)
        frames, size = [], 0
        for bits in self._packets(step, uplink.live.link_rate, tracked):
            with_profile = bits.startswith(bulletin.WITH_PROFILE)
            frames.append(framing.frame(bits, () if with_profile else profile.context(step)))
            size += framing.size(len(bits))
            # It reads its own packet, to know exactly what the ground has been told.
            read = Reader(bits[len(bulletin.head(profile, step, with_profile)) :])
            said = bulletin.read_body(read, profile, step, self._agenda.bases)
            self._agenda.told(said)
            self._notices.told(said, with_profile)
            ends = {*said.ended, *said.last_seen}
            self._endings.told([each for each in self._endings if self._on_link(each) in ends])
        if frames:
            self._spent.append(Spent(step, size, 0))
            self._serial += len(frames)
        frame = Frame(step, uplink.leader, b"".join(frames))
        return [Sent(dataclasses.replace(uplink, packet_size=size), frame)]

    def _packets(self, step: int, rate: int, tracked: Tracked) -> list[str]:
        """The notes that are due, and then as many reports as the rate has room for."""
        framing, agenda, items = self._framing, self._agenda, self._items(tracked)
        wanted = agenda.ranked(step, items, rate)
        with_profile = self._notices.begin(step, rate, self._has_spare)
        notes = self._notices.notes(self._status(tracked), with_profile, self._names(tracked))
        notes += self._ends(step, tracked, rate)
        notes += [] if notes and not self._has_spare else self._notices.tiles(tracked.searched)

        def packed(notes: list[str], reports: Sequence = (), fine: bool = False) -> list[str]:
            where = self._profile, step, framing.capacity(framing.largest), with_profile
            return bulletin.packed(*where, notes, reports, (fine, agenda.has_classes))

        def size(packets: list[str]) -> int:
            return sum(framing.size(len(bits)) for bits in packets)

        overhead = framing.size(len(bulletin.head(self._profile, step, False)))
        least = min((1 + LEAST_PAYLOAD) * overhead, framing.largest, rate // 8)
        allowance = Allowance(self._spent, step, rate, self._units, framing)
        of_notes = size(packed(notes))
        room = allowance.steady(least, max(of_notes - overhead, 0))
        if of_notes > room:
            count = _most(len(notes), lambda count: size(packed(notes[:count])) <= room)
            # The profile waits for the status, which has the GNSS error, if both ever fit.
            waits = not count and size(packed(notes[:1])) <= rate // 8
            return [] if waits or size(packed([])) > room else packed(notes[:count])
        for parts in (FINE, 1):
            whole = _affordable(agenda.reports(step, items, wanted, parts), room)
            packets = packed(notes, whole, parts == FINE) if len(whole) == len(wanted) else None
            if packets is not None and size(packets) <= room:
                self._has_spare = parts == FINE
                return packets
        if room < least and not notes:
            return []
        coarse = _affordable(agenda.reports(step, items, wanted), room)
        count = _most(len(coarse), lambda count: size(packed(notes, coarse[:count])) <= room)
        self._has_spare = False
        return packed(notes, coarse[:count])

    def _items(self, tracked: Tracked) -> dict[int, TrackState]:
        own, period = tracked.estimates, self._profile.period
        if tracked.growth is None or tracked.coasting is None:
            return {}
        velocity = own.velocity * period
        # No velocity is known so well that it should be sent to more than a few digits.
        growth = np.maximum(tracked.growth, 1e-3 * (velocity**2).sum(axis=1))
        pace = pace_of(own.variance / own.dimensions, growth, GROWTH_STEPS)
        states = states_of(own, period, pace, tracked.coasting, tracked.classes)
        return {self._on_link(track): state for track, state in states.items()}

    def _status(self, tracked: Tracked) -> Status:
        if len(rows := tracked.rows):
            row = rows[np.argmax(rows["kind"] == SCAN)]
            z = row["height"] + self._settings.plane_height
            yaw = row["value"] if row["kind"] == SCAN else 0.0
            self._scanned = [float(each) for each in (row["sensor_x"], row["sensor_y"], z, yaw)]
        pose = self._scanned if self.pose is None else self.pose
        is_known = pose is not None and all(abs(each) < LARGEST for each in pose)
        pose = pose if is_known else None
        return Status(self._serial, self._agenda.cycle, self.gnss_std, pose, self.is_blind)

    def _names(self, tracked: Tracked) -> dict[int, str]:
        """Of the classes in use. One that it was not told the name of goes by its number."""
        known = self._classes
        return {i: known[i] if i < len(known) else str(i) for i in set(tracked.classes.values())}

    def _ends(self, step: int, tracked: Tracked, rate: int) -> list[str]:
        """Those that are due, until they take a third of the step's share, or an empty packet's."""
        notes, room = list[str](), max(rate // (3 * self._units.window), 8 * self._framing.size(0))
        due = list(itertools.islice(self._endings, room + 1))
        seen = tracked.last_seen.among(self._endings.with_place(due))
        for track, row in zip(due, rows_of(np.array(due), seen.track).tolist(), strict=True):
            if row >= 0:
                position, then = seen.position[row].tolist(), int(seen.step[row])
                sighting = Sighting(step - then, position, tracked.classes.get(track, -1))
                notes.append(bulletin.last_seen_note(self._on_link(track), step, sighting))
            else:
                notes.append(bulletin.ended_note(self._on_link(track), step))
            if sum(map(len, notes)) >= room:
                break
        return notes

    def _on_link(self, track: int) -> int:
        return on_link(track, self._settings.first_track)


def _affordable(reports: Iterable[tuple[int, str]], room: int) -> list[tuple[int, str]]:
    """The first `reports`, as long as they alone take no more than `room` bytes."""
    taken, left = [], 8 * room
    for report in reports:
        if (left := left - len(report[1])) < 0:
            break
        taken.append(report)
    return taken


def _most(limit: int, fits: Callable[[int], bool]) -> int:
    """The greatest count up to `limit` that `fits`, or 0."""
    return bisect.bisect(range(1, limit + 1), False, key=lambda count: not fits(count))

"""The link whose budget is bits: it keeps each leader's allowance, and packs its uplink."""

import dataclasses
from collections.abc import Collection, Sequence

import numpy as np

from uav_tracking.config.settings import LiveSettings, RadioSettings
from uav_tracking.link.allowance import ITEM_BYTES, Allowance, Spent, no_packets
from uav_tracking.link.channel import Frame
from uav_tracking.link.packet import POLICIES, Packet, Sync, encode
from uav_tracking.link.planner import Offer, Planner
from uav_tracking.link.readings import class_scans, last_seen_scans
from uav_tracking.link.receiver import MAX_BEHIND, STEP_CYCLE
from uav_tracking.models.measurements import canonical, sensor_positions
from uav_tracking.pipeline.endings import Endings
from uav_tracking.pipeline.ground import Ground
from uav_tracking.pipeline.link import Sent
from uav_tracking.tracking.tracks import Classes, Estimates, LastSeen, Scans, Tracked, Uplink

SYNC_BYTES = 300
"""A sync comes at least once in this many bytes, where it costs little."""


class Sender:
    """A Link with no downlink. A leader knows the ground by its mirror: a Ground that has heard
    every leader's packets, and lost none. One object can serve all the leaders of a process."""

    def __init__(self, settings: RadioSettings, key: bytes | None, epoch: int = 0) -> None:
        # Under `radio` it hears only its own leader, so its mirror has nothing to fuse.
        as_one = dataclasses.replace(settings, coordination="joint")
        self._settings, self._mirror = settings, Ground(as_one, key)
        receiver, self._epoch = self._mirror.receiver, epoch * settings.link_signed
        self.units, self._framing, self._peers = receiver.units, receiver.framing, receiver.peers
        self.alive: Collection[int] = range(settings.num_leaders)
        self._spent = [no_packets(self.units) for _ in self.alive]
        self._endings = [Endings() for _ in self.alive]
        self._places: dict[int, tuple[int, np.ndarray]] = {}
        self._drift: dict[int, np.ndarray] = {}
        self._classes: Classes = {}  # As the mirror has them.

    def hear(self, step: int, frames: Sequence[Frame], lapse: float | None = None) -> None:
        """Take each living leader's frame of a step, which is empty if it sent none."""
        self.alive = alive = sorted({frame.leader for frame in frames if frame.step >= step - 1})
        data = {frame.leader: frame.data for frame in frames if frame.step == step}
        tracks, uplinks = self._mirror.step(step, frames, alive, lapse)
        self._classes = tracks.classes
        for uplink in uplinks:
            if uplink.step == step and (frame := data.pop(uplink.leader, None)):
                spent = Spent(step, self._framing.bound(frame), len(uplink.measurements))
                self._spent[uplink.leader].append(spent)

    def forecast(self, scans: Scans) -> Estimates:
        return self._mirror.control_unit.forecast(scans.step, scans.lapse)

    def caps(self, step: int, live: LiveSettings) -> np.ndarray | None:
        if not live.link_rate:
            return None
        caps = np.array([self._allowance(i, step, live).cap() for i in range(len(self._spent))])
        return np.minimum(caps, live.max_per_leader or caps) * (live.policy != "fused")

    def has_spare(self, leader: int, step: int, live: LiveSettings) -> bool:
        return self._allowance(leader, step, live).has_spare()

    def pack(
        self, uplinks: Sequence[Uplink], tracked: Tracked, forecast: Estimates, alive: list[int]
    ) -> list[Sent]:
        sent = []
        for uplink in uplinks:
            self._follow_sensors(uplink.step, tracked.rows)
            packet, allowance = None, self._allowance(uplink.leader, uplink.step, uplink.live)
            if uplink.live.policy == "fused":
                packet = self._with_estimates(uplink, allowance, tracked, forecast, alive)
            elif uplink.live.link_rate:
                packet, uplink = self._with_measurements(
                    uplink, allowance, tracked, forecast, alive
                )
            frame = Frame(uplink.step, uplink.leader, self._framed(packet) if packet else b"")
            sent.append(Sent(dataclasses.replace(uplink, packet_size=len(frame.data)), frame))
        return sent

    def _allowance(self, leader: int, step: int, live: LiveSettings) -> Allowance:
        return Allowance(self._spent[leader], step, live.link_rate, self.units, self._framing)

    def _with_measurements(
        self,
        uplink: Uplink,
        allowance: Allowance,
        tracked: Tracked,
        forecast: Estimates,
        alive: list[int],
    ) -> tuple[Packet | None, Uplink]:
        """Tracks are also reported in turn, as the mirror has them, for a receiver that is lost."""
        leader, rows = uplink.leader, uplink.measurements
        self._endings[leader].add(
            uplink.ended, tracked.ended, rows["target"], allowance.has_spare()
        )
        if not allowance.cap():
            return None, uplink
        room = self._framing.capacity(allowance.limit)
        kept = forecast.started & ~np.isin(forecast.track, list(self._endings[leader]))
        own = forecast.track[kept & self._dealt(forecast.track, leader, alive)]
        packet, due = self._begun(uplink, allowance, tracked, own, room)
        last_seen = packet.scans
        if len(due):
            # Rounded, it must be no tighter than the track of a receiver that has lost nothing.
            known = forecast.of(due)
            known = dataclasses.replace(known, covariance=2 * known.covariance)
            offer = Offer(known, np.zeros(len(due)), known.started, known.started)
            reported = self._planner(packet, offer).whole(len(due))
            packet = reported if self._bits(reported) <= room else packet
        # If they turn out dearer than there is room for, those that start a track are kept.
        rows = rows[(~np.isin(rows["target"], uplink.restart)).argsort(kind="stable")]
        while True:
            restart = tuple(sorted(set(uplink.restart) & set(rows["target"].tolist())))
            scans = self._peers[leader].fixes.scans(uplink.step, rows, self._drift)
            packet = dataclasses.replace(packet, restart=restart, scans=last_seen + scans)
            if (bits := self._bits(packet)) <= room or not len(rows):
                break
            rows = rows[: len(rows) * max(room, 0) // bits]
        has_news = len(rows) or packet.reports or last_seen
        is_worth = bits <= room and (has_news or not len(uplink.measurements))
        sent = dataclasses.replace(uplink, measurements=canonical(rows), restart=restart)
        return packet if is_worth else None, sent

    def _with_estimates(
        self,
        uplink: Uplink,
        allowance: Allowance,
        tracked: Tracked,
        forecast: Estimates,
        alive: list[int],
    ) -> Packet | None:
        estimates = tracked.estimates
        leader, track, shown = uplink.leader, estimates.track, forecast.of(estimates.track)
        # Those that have reported a track tell of its end.
        ended = np.array(uplink.ended, np.intp)
        if len(ended):
            told = np.array([self._peers[each].references.of(ended).whole >= 0 for each in alive])
            ended = ended[told[alive.index(leader)] | ~told.any(axis=0)]
        self._endings[leader].add(ended.tolist(), tracked.ended, track, allowance.has_spare())
        variance, before = estimates.variance, shown.variance
        if self._settings.coordination == "joint":
            own, offered = self._dealt(track, leader, alive), estimates.started
        else:
            own = variance < self._best_of_others(track, leader, uplink.step, alive)
            offered = own | ~shown.started | (variance < before)
        room, saved = map(self._framing.capacity, allowance.slot(int(own.sum()) + 1))
        if room <= 0:
            return None
        packet, due = self._begun(uplink, allowance, tracked, track[own], room)
        if offered.any():
            error = ((estimates.mean - shown.mean) ** 2).sum(axis=1) + abs(before - variance) / 20
            parts = np.where(shown.started, error, np.inf), own, np.isin(track, due)
            offer = Offer(estimates[offered], *(part[offered] for part in parts))
            planner = self._planner(packet, offer)
            packet = planner.within(room) or (packet if packet.scans else planner.whole(1))
        return packet if self._bits(packet) <= saved else None

    def _begun(
        self, uplink: Uplink, allowance: Allowance, tracked: Tracked, own: np.ndarray, room: int
    ) -> tuple[Packet, np.ndarray]:
        """A packet with its header and the news of ends, and which of `own` it should send whole.

        The sync and the tracks take turns, the one that has waited longest first.
        """
        peer, step = self._peers[uplink.leader], uplink.step
        waited = np.append(peer.synced, peer.references.of(own).whole)
        due = np.argsort(waited, kind="stable")[: allowance.turns(len(waited))]
        policy = uplink.live.policy if uplink.live.policy in POLICIES else POLICIES[0]
        quiet, age = step - peer.newest - 1 if peer.steps else 0, step - peer.synced
        is_old = age >= 2 * STEP_CYCLE - MAX_BEHIND
        is_cheap = age * uplink.live.link_rate >= 8 * SYNC_BYTES * self.units.window
        needs_sync = 0 in due or is_old or is_cheap or policy != peer.policy or quiet > MAX_BEHIND
        sync = Sync(policy, self._epoch) if needs_sync else None
        packet = Packet(step, uplink.leader, quiet, sync)
        packet = self._with_ends(packet, tracked.last_seen, room, uplink.live)
        due = np.sort(own[due[due > 0] - 1])
        return self._with_classes(packet, tracked, own, due, room), due

    def _with_classes(
        self, packet: Packet, tracked: Tracked, own: np.ndarray, due: np.ndarray, room: int
    ) -> Packet:
        """Those that the ground lacks, and those of the tracks and targets whose turn it is."""
        if not (classes := tracked.classes):
            return packet
        news = [each for each in own.tolist() if self._classes.get(each) != classes.get(each)]
        turns = [*due.tolist(), *(scan.readings[0].track for scan in packet.scans)]
        most = max(room // (16 * ITEM_BYTES), 1)
        told = [each for each in (*news, *turns) if each in classes][:most]
        scans = class_scans({each: classes[each] for each in told}, self.units)
        return dataclasses.replace(packet, scans=packet.scans + scans)

    def _with_ends(self, packet: Packet, seen: LastSeen, room: int, live: LiveSettings) -> Packet:
        """As many as are due and take a fair part of the `room`, each with its last-seen place."""
        endings = self._endings[packet.leader]
        due = list(endings)[: max(room // (8 * ITEM_BYTES), 1)]
        while True:
            scans = last_seen_scans(seen.among(endings.with_place(due)), packet.step, self.units)
            packet = dataclasses.replace(packet, ended=tuple(sorted(due)), scans=scans)
            if not scans or (bits := self._bits(packet)) <= room // 2:
                return packet
            if len(due) == 1:  # A place that no second has room for must not block the link.
                fits = bits <= self._framing.capacity(live.link_rate // 8)
                return packet if fits else dataclasses.replace(packet, scans=())
            due = due[: len(due) // 2]

    def _planner(self, packet: Packet, offer: Offer) -> Planner:
        references = self._peers[packet.leader].references
        return Planner(packet, offer, references, self.units, self._settings.link_loss)

    def _bits(self, packet: Packet) -> int:
        return len(encode(packet, self.units))

    def _framed(self, packet: Packet) -> bytes:
        self._endings[packet.leader].told(packet.ended)
        context = () if packet.sync else (self.units.digest, self._epoch, packet.step)
        return self._framing.frame(encode(packet, self.units), context)

    def _dealt(self, track: np.ndarray, leader: int, alive: list[int]) -> np.ndarray:
        return track // self.units.run % len(alive) == alive.index(leader)

    def _best_of_others(
        self, track: np.ndarray, leader: int, step: int, alive: list[int]
    ) -> np.ndarray:
        """The least variance that another leader's last report of each track leaves by now."""
        best = np.full(len(track), np.inf)
        for other in set(alive) - {leader}:
            known = self._peers[other].references.of(track)
            age = step - known.step[:, 0]
            best = np.fmin(best, known.variance + 2 * (age - 1) * self.units.stride**2)
        return best

    def _follow_sensors(self, step: int, rows: np.ndarray) -> None:
        """Note how far each sensor moves in a step, by which a packet's reader can follow it."""
        rows = rows.take(np.diff(rows["sensor"].astype(np.intp), prepend=-1).nonzero()[0])
        for sensor, place in zip(rows["sensor"].tolist(), sensor_positions(rows), strict=True):
            then, earlier = self._places.get(sensor, (step - 1, place))
            if then != step:
                self._drift[sensor] = (place - earlier) / max(step - then, 1)
                self._places[sensor] = step, place

"""The ground station's side of packets that need a shared config: which run is each one of?

A sound packet that no run expects starts a run on trial. One that keeps coming is then a leader
with a slow radio, a second swarm, or a new flight. A stray or a repeat leads to nothing.
"""

import collections
import dataclasses
from collections.abc import Iterator

from uav_tracking.config.settings import RadioSettings
from uav_tracking.link.frames import Framing
from uav_tracking.link.packet import Packet
from uav_tracking.link.receiver import MAX_BEHIND, STEP_CYCLE, Receiver
from uav_tracking.pipeline.hearing import ENOUGH_PACKETS, SILENCE, GroundStep, Hearing, Receipt
from uav_tracking.pipeline.runs import MAX_KEPT, QUIET_TIME, HeardFrame, Mark, SwarmRun, TrialRun
from uav_tracking.pipeline.track_ids import TrackIds, together
from uav_tracking.tracking.tracks import Tracks, Uplink

MAX_RUNS = 8
"""The most runs that are shown, and the most on trial."""
MAX_SKEW = 2
"""In s: how far the clocks of leaders that sign their packets may differ."""


@dataclasses.dataclass
class _Shown:
    """A run whose tracks are part of the flight's."""

    ids: TrackIds
    number: int  # Among the flight's runs, from 0.
    latest: Tracks | None = None


class Swarms:
    def __init__(self, settings: RadioSettings, framing: Framing, hearing: Hearing) -> None:
        self._settings, self._framing, self._hearing = settings, framing, hearing
        self._decoder = Receiver(settings, None, strict=True)
        self._decoder.framing, self._units = framing, self._decoder.units
        self._shown: dict[SwarmRun, _Shown] = {}
        self._trials: list[TrialRun] = []
        self._unplaced: collections.deque[HeardFrame] = collections.deque(maxlen=MAX_KEPT // 8)
        self._accepted: collections.OrderedDict[int, None] = collections.OrderedDict()  # Hashes.
        self._epochs: dict[int, int] = {}  # The latest of each leader.
        self._start = 0.0  # By the epochs, the latest flight did not begin before this.
        self._end_flight()

    def _end_flight(self) -> None:
        self._shown, self._taken, self._step = {}, set[int](), -1
        self._uplinks: list[Uplink] = []

    def contexts(self) -> set[tuple[int, ...]]:
        """Those of the checks of the packets that are likely to come next."""
        return {
            (self._units.digest, peer.epoch, peer.newest + ahead)
            for run in (*self._shown, *self._trials)
            for peer in run.receiver.peers
            for ahead in range(1, MAX_BEHIND + 2 if peer.steps else 0)
        }

    def hear(self, frame: bytes, receipt: Receipt) -> bool:
        """Whether the frame is sound, and then it is counted. Raises MismatchError."""
        packet = self._decoder.decoded(frame)
        heard = HeardFrame(frame, packet, receipt, hash(frame) in self._accepted)
        runs = (*self._shown, *self._trials)
        placed = {run: own for run in runs if (own := run.receiver.placed(frame, packet))}
        if not (placed or heard.is_copy or self._decoder.placed(frame, packet)):
            return False
        self._count(heard, "repeated" if heard.is_copy else "late")
        self._note_second_link(heard, placed)
        if fits := [run for run, own in placed.items() if self._may_join(run, own, heard)]:
            # A new flight on trial may come to the very step at which the old one stopped.
            trials = [run for run in fits if self._may_follow(run)]
            run = min(trials or fits, key=lambda run: self._distance(run, placed[run], receipt))
            heard.packet = placed[run]
            self._take(run, heard)
            return True
        if not packet.sync:
            self._unplaced.append(heard)
        elif self._is_fresh(heard):
            run = self._begun(Mark(packet.step, receipt.time))
            self._take(run, heard)
        return True

    def hold(self, frame: bytes, receipt: Receipt) -> None:
        """Keep a frame that was counted as damaged. It may only have lacked its step."""
        packet = self._decoder.decoded(frame)
        if not packet.sync:
            self._unplaced.append(HeardFrame(frame, packet, receipt, False, "damaged"))

    def steps(self, now: float) -> Iterator[GroundStep]:
        yield from self._steps(now)
        for trial in list(self._trials):
            if self._judge(trial, now):
                self._trials.remove(trial)
                yield from self._steps(now)
            elif trial.is_silent(now - 2 * SILENCE):
                self._trials.remove(trial)
        for run, shown in self._shown.items():
            if not shown.number and run.newest.time > run.first.time + 2 * SILENCE:
                for leader in set(range(self._settings.num_leaders)) - run.leaders.keys():
                    self._hearing.warn(f"unheard {leader}", f"leader_{leader} has not been heard")

    def _steps(self, now: float) -> Iterator[GroundStep]:
        """Whichever run is ahead makes the flight's steps, with the others' latest tracks."""
        for run, shown in self._shown.items():
            for step in run.steps(now):
                shown.latest, uplinks = shown.ids.step(*step)
                self._uplinks += uplinks
                if shown.latest.step > self._step:
                    self._step, uplinks, self._uplinks = shown.latest.step, self._uplinks, []
                    oldest = self._step - self._units.refresh_steps - self._units.window
                    parts = [each.latest for each in self._shown.values() if each.latest]
                    yield together(self._step, [p for p in parts if p.step >= oldest]), uplinks

    def _begun(self, first: Mark) -> SwarmRun:
        """The station's very first run needs no trial."""
        if not self._hearing.flight:
            self._hearing.begin_flight(self._end_flight)
            return self._show(first)
        self._trials.sort(key=lambda trial: trial.newest.time)
        del self._trials[: 1 - MAX_RUNS]
        self._trials.append(TrialRun(self._settings, self._framing, first))
        return self._trials[-1]

    def _note_second_link(self, heard: HeardFrame, placed: dict[SwarmRun, Packet]) -> None:
        """Another source of the same bytes is no other sender. Blank packets prove nothing."""
        if heard.is_blank:
            return
        for run in self._shown.keys() & placed.keys():
            leader = run.leaders.get(heard.packet.leader)
            if not leader or len(leader.sources) >= MAX_RUNS:
                continue
            if heard.is_copy and placed[run].step in run.receiver.peers[heard.packet.leader].steps:
                leader.sources |= {leader.source, heard.receipt.source}
            for trial in self._trials:  # The second link may be the faster one.
                if earlier := trial.find(heard.frame):
                    leader.sources |= {leader.source, earlier.receipt.source}
                    earlier.is_copy = True
                    self._count(earlier, "repeated")

    def _may_follow(self, run: SwarmRun) -> bool:
        """Whether it is a trial that may be the next flight: it began after the last stopped."""
        if not isinstance(run, TrialRun) or len(run.entries) < ENOUGH_PACKETS or run.is_repeating:
            return False
        return not any(shown.went_on(run.first.time - QUIET_TIME, 0) for shown in self._shown)

    def _may_join(self, run: SwarmRun, packet: Packet, heard: HeardFrame) -> bool:
        is_known = packet.leader in run.leaders
        return run.expects(packet, heard.receipt, heard.is_copy) and (
            is_known or self._is_fresh(heard)
        )

    def _is_fresh(self, heard: HeardFrame) -> bool:
        """Whether a sync is not signed as one of an earlier flight."""
        sync, leader = heard.packet.sync, heard.packet.leader
        if not self._units.signed or not sync:
            return True
        if sync.epoch > self._epochs.get(leader, -1) and sync.epoch >= self._start - MAX_SKEW:
            return True
        if not heard.is_copy:
            self._count(heard, "repeated")
            self._hearing.warn(
                f"replay {leader}",
                f"refusing packets of leader_{leader} that were signed before this flight began: "
                "they are a recording or another swarm's, or that leader's clock is behind",
            )
        return False

    def _distance(self, run: SwarmRun, packet: Packet, receipt: Receipt) -> tuple[bool, bool, int]:
        leader = run.leaders.get(packet.leader)
        is_stranger = not leader or leader.source != receipt.source
        newest = leader.newest if leader else run.newest
        return run in self._trials, is_stranger, abs(packet.previous - newest.step)

    def _take(self, run: SwarmRun, heard: HeardFrame) -> None:
        """Add a placed packet to a run, with those of its leader that had lacked their step."""
        packet, now = heard.packet, heard.receipt.time
        was_lost = packet.sync and run.receiver.has_lost(packet)
        self._add(run, heard)
        oldest = now - 2 * STEP_CYCLE * self._settings.step_period - SILENCE
        for held in list(self._unplaced) if was_lost else ():
            if held.packet.leader == packet.leader:
                self._unplaced.remove(held)
                earlier = run.receiver.placed_before(held.frame, held.packet, packet.step)
                if earlier and held.receipt.time > oldest:
                    held.packet = earlier
                    self._add(run, held)

    def _add(self, run: SwarmRun, heard: HeardFrame) -> None:
        packet, receipt, hearing = heard.packet, heard.receipt, self._hearing
        peer, before = run.receiver.peers[packet.leader], run.newest
        newest, epoch, leader = peer.newest, peer.epoch, run.leaders.get(packet.leader)
        has_moved = leader and leader.streak >= ENOUGH_PACKETS and leader.source != receipt.source
        if not run.note(packet, receipt):
            return
        if isinstance(run, TrialRun):
            run.entries.append(heard)
            return
        shown = self._shown[run]
        self._accepted[hash(heard.frame)] = None
        if len(self._accepted) > MAX_KEPT:
            self._accepted.popitem(last=False)
        name = f"leader_{packet.leader}" + f" of swarm {shown.number + 1}" * bool(shown.number)
        self._count(heard, "accepted" if run.queue(packet, receipt.time) else "late")
        if heard.verdict == "late" and (lag := run.lag(Mark(packet.step, receipt.time))) > SILENCE:
            hearing.warn(f"late {name}", f"{name} is heard {lag:.0f} s late, too late to be used")
        sender = shown.number * self._settings.num_leaders + packet.leader
        skipped = max(packet.previous - newest, 0) if leader else 0
        meter = hearing.meter(sender, name, self._settings.step_period, receipt.time)
        meter.add(receipt, skipped if packet.step > newest else -1, packet.step > newest)
        if packet.sync:
            self._epochs[packet.leader] = max(self._epochs.get(packet.leader, 0), peer.epoch)
            self._start = max(self._start, peer.epoch - packet.step * self._settings.step_period)
        # A leader that restarts while no other is heard numbers its tracks from the start.
        missing = packet.previous - before.step
        is_anew = bool(leader) and epoch != peer.epoch
        has_paused = missing >= 0 and receipt.time > before.time + QUIET_TIME
        if is_anew or missing > MAX_BEHIND or has_paused:
            shown.ids.note_gap(before.step + 1, bool(is_anew or heard.is_blank or has_moved))

    def _judge(self, trial: TrialRun, now: float) -> bool:
        """Give a run on trial its place, if that is clear by now."""
        rivals = [run for run in self._shown if run.went_on(trial.first.time)]
        is_echo = trial.is_copy and any(run.went_on(trial.first.time, 0) for run in self._shown)
        if not trial.has_lasted or is_echo:
            return False
        run = next((run for run in self._shown if trial.is_part_of(run, now)), None)
        epoch = max(peer.epoch for peer in trial.receiver.peers)
        is_later = not self._units.signed or epoch > max(self._epochs.values(), default=0)
        if not self._shown and not self._hearing.is_idle(now):
            self._hearing.warn_of_other_kind()
        elif not run and is_later and all(run.is_silent(now) for run in self._shown):
            self._hearing.begin_flight(self._end_flight)
            run = self._show(trial.first)
        elif not run and is_later and rivals and len(self._shown) < MAX_RUNS:
            shift = self._step - trial.newest.step
            run = self._show(trial.first, shift)
            self._name_twins(trial, rivals)
        if run:
            for heard in trial.entries:
                self._add(run, heard)
        return bool(run)

    def _show(self, first: Mark, shift: int = 0) -> SwarmRun:
        run = SwarmRun(self._settings, self._framing, first)
        self._shown[run] = _Shown(TrackIds(self._settings, self._taken, shift), len(self._shown))
        return run

    def _name_twins(self, trial: SwarmRun, rivals: list[SwarmRun]) -> None:
        twins = [
            f"leader_{index} ({run.leaders[index].source} and {leader.source})"
            for index, leader in sorted(trial.leaders.items())
            for run in rivals
            if index in run.leaders
        ]
        cause = f"two senders call themselves {twins[0]}" if twins else "a second swarm is sending"
        self._hearing.warn(
            f"swarm {len(self._shown)}",
            f"{cause}. The tracks of both are shown, but not fused, and their x and y may count "
            "from different places: run `uav-tracking onboard` with its own uav_id on each drone",
        )

    def _count(self, heard: HeardFrame, verdict: str) -> None:
        if heard.verdict:
            self._hearing.counts[heard.verdict] -= 1
        self._hearing.counts[verdict] += 1
        heard.verdict = verdict

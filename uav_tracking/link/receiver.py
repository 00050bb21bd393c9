"""The receiver: it turns the bytes from the leaders back into uplinks."""

import collections
import contextlib
import dataclasses
from collections.abc import Iterable, Sequence

from uav_tracking.config.links import carrier
from uav_tracking.config.settings import LiveSettings, RadioSettings
from uav_tracking.link.channel import Frame
from uav_tracking.link.frames import Framing
from uav_tracking.link.packet import STEP_BITS, MismatchError, Packet, decode
from uav_tracking.link.readings import Fixes, classes_in, split_last_seen
from uav_tracking.link.reports import RecentReports
from uav_tracking.link.units import Units
from uav_tracking.models.measurements import UNNAMED, join
from uav_tracking.tracking.tracks import Uplink

STEP_CYCLE = 1 << STEP_BITS
"""A packet with no sync gives its step only modulo this."""
MAX_BEHIND = 3
"""A packet with no sync may come after this many later ones. The rest of the STEP_CYCLE allows for
packets that were lost."""
END_REPEATS = 3
"""How many packets in a row tell of a track's end."""
KEPT_STEPS = 64
"""A packet this many steps behind its leader's newest is too old."""


class OldError(ValueError):
    """The packet is sound, but it is a repeat, or from long ago."""


@dataclasses.dataclass
class Peer:
    """What the packets of one leader have said."""

    fixes: Fixes
    references: RecentReports
    epoch: int = 0
    policy: str = ""
    synced: int = -1  # The step of its latest sync.
    steps: set[int] = dataclasses.field(default_factory=set)
    expiry: dict[int, int] = dataclasses.field(default_factory=dict)  # A step for each track.
    unplaced: collections.deque[tuple[bytes, Packet]] = dataclasses.field(
        default_factory=lambda: collections.deque(maxlen=2 * STEP_CYCLE)
    )

    @property
    def newest(self) -> int:
        return max(self.steps, default=-1)


class Receiver:
    def __init__(self, settings: RadioSettings, key: bytes | None, strict: bool = False) -> None:
        """If `strict`, a packet that names a target which the config lacks counts as damaged."""
        self.units, self.framing = Units(settings), Framing(key, carrier(settings))
        self.peers = [
            Peer(Fixes(self.units), RecentReports(self.units)) for _ in range(settings.num_leaders)
        ]
        self._expires = settings.associates
        self._limit = settings.num_targets if strict and not settings.associates else UNNAMED

    def unpack(self, step: int, arrived: Sequence[Uplink | Frame | Packet]) -> list[Uplink]:
        """What arrives in `step`, all as uplinks. Bad frames are passed over."""
        packets = [each for each in arrived if isinstance(each, Packet)]
        for frame in arrived:
            if isinstance(frame, Frame) and frame.data:
                with contextlib.suppress(ValueError):
                    packets += self.admit(frame.data)
        return [each for each in arrived if isinstance(each, Uplink)] + self._read(step, packets)

    def admit(self, frame: bytes) -> list[Packet]:
        """The frame's packet with its whole step, and any earlier ones that it lets us place.

        Raises ValueError if the frame is damaged, MismatchError or OldError.
        """
        packet = self.decoded(frame)
        peer = self.peers[packet.leader]
        if not (placed := self.placed(frame, packet)):
            if not packet.sync:
                peer.unplaced.append((frame, packet))
            raise ValueError("it fails its check")
        was_lost = self.has_lost(placed)
        packets = [self.noted(placed)]
        while packet.sync and peer.unplaced:
            held = peer.unplaced.pop()
            if was_lost and (earlier := self.placed_before(*held, packet.step)):
                packets.append(self.noted(earlier))
        return packets

    def decoded(self, frame: bytes) -> Packet:
        """It is not yet checked. Raises ValueError if it is no packet, or MismatchError."""
        try:
            return decode(self.framing.bits(frame), self.units, self._limit)
        except MismatchError:
            if self.framing.is_sound(frame, ()):
                raise
            raise ValueError("it fails its check") from None

    def placed(self, frame: bytes, packet: Packet) -> Packet | None:
        """The decoded `packet` with its whole step, if it passes its check."""
        if packet.sync:
            return packet if self.framing.is_sound(frame, ()) else None
        peer = self.peers[packet.leader]
        return self._placed(frame, packet, peer.newest - MAX_BEHIND) if peer.steps else None

    def has_lost(self, packet: Packet) -> bool:
        """Whether its leader's packets just before this one were too far on to be placed."""
        peer = self.peers[packet.leader]
        return not peer.steps or packet.step - peer.newest >= STEP_CYCLE - MAX_BEHIND

    def placed_before(self, frame: bytes, packet: Packet, step: int) -> Packet | None:
        """As `placed`, for a new packet that came before its leader's sync of `step`."""
        for first in range(step - 2 * STEP_CYCLE + MAX_BEHIND, step, STEP_CYCLE):
            placed = self._placed(frame, packet, first)
            if placed and placed.step not in self.peers[packet.leader].steps:
                return placed
        return None

    def noted(self, packet: Packet) -> Packet:
        """Take note of a placed packet. Raises OldError."""
        peer = self.peers[packet.leader]
        if packet.sync and packet.sync.epoch < peer.epoch:
            raise OldError("it is from an earlier run")
        if packet.step in peer.steps or packet.step <= peer.newest - KEPT_STEPS:
            raise OldError("its step has passed")
        peer.steps = {step for step in peer.steps if step > packet.step - KEPT_STEPS} | {
            packet.step
        }
        if packet.sync:
            peer.epoch = packet.sync.epoch
            if packet.step > peer.synced:
                peer.synced, peer.policy = packet.step, packet.sync.policy
        return packet

    def _read(self, step: int, packets: Iterable[Packet]) -> list[Uplink]:
        """Read admitted packets. Each may build on its leader's earlier ones."""
        uplinks = []
        for packet in sorted(packets, key=lambda packet: (packet.step, packet.leader)):
            peer = self.peers[packet.leader]
            missed = peer.references.missed
            classes = classes_in(packet, self.units)
            packet, seen = split_last_seen(packet, self.units)
            rows, reports = peer.fixes.read(packet), peer.references.read(packet)
            said = rows, LiveSettings(peer.policy), len(rows), 0, packet.restart, packet.ended
            uplink = Uplink(packet.step, packet.leader, *said, reports=reports, last_seen=seen)
            uplinks.append(dataclasses.replace(uplink, classes=classes) if classes else uplink)
            for track in seen.track.tolist():  # A second end would give it up.
                peer.expiry.pop(track, None)
            if peer.references.missed - missed >= END_REPEATS:
                # Any of its tracks may have ended in that gap. The others are named in one cycle.
                soon = packet.step + self.units.refresh_steps - 1
                peer.expiry = {track: min(at, soon) for track, at in peer.expiry.items()}
            if self._expires:
                named = rows["target"].tolist()
                named += packet.reports.track.tolist() if packet.reports else []
                peer.expiry |= dict.fromkeys(named, step + self.units.stale_steps)
        # A leader lets go of a track that it has long been silent on, in case that news was lost.
        for leader, peer in enumerate(self.peers):
            if stale := tuple(track for track, at in peer.expiry.items() if at < step):
                peer.expiry = {track: at for track, at in peer.expiry.items() if at >= step}
                uplinks.append(
                    Uplink(step, leader, join(()), LiveSettings(peer.policy), 0, 0, (), stale)
                )
        return uplinks

    def _placed(self, frame: bytes, packet: Packet, first: int) -> Packet | None:
        """The packet at the first step from `first` that has its low bits, if the check agrees."""
        step = first + (packet.step - first) % STEP_CYCLE
        context = self.units.digest, self.peers[packet.leader].epoch, step
        is_sound = step >= 0 and self.framing.is_sound(frame, context)
        return dataclasses.replace(packet, step=step) if is_sound else None

"""A leader's radio, and the topics that stand in for the air."""

import collections
import importlib
import time
from collections.abc import Callable, Collection
from typing import TYPE_CHECKING

from std_msgs.msg import MultiArrayDimension, MultiArrayLayout, UInt8MultiArray

from uav_tracking.config.links import addresses, carrier
from uav_tracking.config.settings import LiveSettings
from uav_tracking.errors import InputError
from uav_tracking.link.channel import Frame
from uav_tracking.link.frames import Framing, read_key
from uav_tracking.link.transports import Outlet
from uav_tracking.messages import topics
from uav_tracking.pipeline.air import Air
from uav_tracking.ros.nodes.base import SwarmNode
from uav_tracking.simulation.source import RunInfo
from uav_tracking.tracking.tracks import Scans, Uplink

if TYPE_CHECKING:
    from uav_tracking.pipeline.member import Member
    from uav_tracking.pipeline.reporter import Reporter


def listen_to_packets(node: SwarmNode, leader: int, take: Callable[[Frame], None]) -> None:
    def read(message: UInt8MultiArray) -> Frame:
        label = "".join(dimension.label for dimension in message.layout.dim)
        if not (label.startswith("step=") and label[5:].isdecimal()):
            raise ValueError("its layout has no label step=N")
        return Frame(int(label[5:]), leader, bytes(message.data))

    node.listen(UInt8MultiArray, topics.packet(leader), read, take)


class Radio:
    """It sends one leader's packets, and overhears those of the others for the mirror.

    Under `coordination:=radio` it overhears nobody.
    """

    def __init__(self, node: SwarmNode, index: int) -> None:
        self._node, self._index, config = node, index, node.config
        self._address, self._number = addresses(config)[index], config.uav_id or index + 1
        self._is_alone = config.coordination == "radio"
        self.check(config.live)
        self._key = read_key(config.link_signed) if config.link_signed or self._address else None
        self._outlet = None
        if self._address:
            second = min(config.pace / config.step_period, 1)
            self._outlet = Outlet(self._address, second, node.get_logger().warning, self._number)
        others = [
            each for each in range(config.num_leaders) if each != index and not self._is_alone
        ]
        audience = (topics.CONTROL_UNIT, topics.RECORDER, *map(topics.leader, others))
        self._packet = node.advertise(UInt8MultiArray, topics.packet(index), audience)
        self._heard: collections.deque[Frame] = collections.deque(maxlen=64 * config.num_leaders)
        self._member: Member | None = None
        self._reporter: Reporter | None = None
        self._run_info: RunInfo | None = None
        self._epoch = 0
        for other in others:
            listen_to_packets(node, other, self._overhear)

    def check(self, live: LiveSettings) -> None:
        if self._address and not live.link_rate:
            raise InputError(f"link {self._address} needs a link_rate, such as link_rate:=1200")
        config, link = self._node.config, carrier(self._node.config)
        most = 8 * (link.most + link.overhead) / config.step_period
        if self._is_alone and live.policy == "fused":
            importlib.import_module("uav_tracking.pipeline.reporter")
        elif live.link_rate:  # The mirror brings FilterPy, which takes a second and 60 MB.
            importlib.import_module("uav_tracking.pipeline.member")
            if self._address and live.link_rate > most:
                self._node.get_logger().warning(
                    f"link {self._address} takes one packet of {link.most} bytes a step, so only "
                    f"{most:.0f} bit/s of the link_rate can be used: see max_packet"
                )

    def describe(self, run_info: RunInfo) -> None:
        self._run_info = run_info

    def reset(self) -> None:
        """Forget what was sent: time has gone back, or the budget is a count for now."""
        self._member = self._reporter = None
        self._heard.clear()

    @property
    def alive(self) -> Collection[int]:
        return self._member.link.alive if self._member else ()

    def is_ready(self) -> bool:
        """Whether every living leader's frame of the last step is here."""
        if self._is_alone or not self._member:
            return True
        return set(self.alive) <= {
            frame.leader for frame in self._heard if frame.step == self._member.step
        }

    def send(self, air: Air, scans: Scans, live: LiveSettings) -> Uplink | None:
        """None while it joins a running swarm."""
        past = [frame for frame in self._heard if frame.step < scans.step]
        for frame in past:
            self._heard.remove(frame)
        if self._is_alone and live.policy == "fused":
            (sent,) = air.step(scans, {self._index: live}, self._described_reporter())
        elif own := self._member_at(scans.step, air).send(scans, self._index, live, past):
            sent = own
        else:
            return None
        (uplink, frame), size = sent, len(sent.frame.data)
        self._heard.append(frame)
        if self._outlet and size:
            self._outlet.send(frame.data, live.link_rate)
        # The label keeps the nodes in step. No receiver learns anything from it.
        label = MultiArrayDimension(label=f"step={frame.step}", size=size, stride=size)
        self._packet.publish(UInt8MultiArray(layout=MultiArrayLayout(dim=[label]), data=frame.data))
        return uplink

    def figures(self) -> dict[str, int]:
        return {"shed_packets": self._outlet.dropped} if self._outlet else {}

    def close(self) -> None:
        if self._outlet:
            self._outlet.close()

    def _described_reporter(self) -> "Reporter":
        from uav_tracking.pipeline.reporter import Reporter

        config, run = self._node.config, self._run_info
        if not self._reporter:
            framing = Framing(self._key, carrier(config))
            self._reporter = Reporter(config.air, framing, self._number, self._next_epoch())
        if run and self._outlet:  # The swarm's own control unit knows these already.
            self._reporter.describe(run.start_time, run.origin, run.classes)
        return self._reporter

    def _next_epoch(self) -> int:
        self._epoch = max(int(time.time()), self._epoch + 1)
        return self._epoch

    def _member_at(self, step: int, air: Air) -> "Member":
        from uav_tracking.pipeline.member import Member
        from uav_tracking.pipeline.sender import Sender

        config, member = self._node.config, self._member
        shares_ids = config.associates and config.num_leaders > 1 and not self._is_alone
        if member:
            # With outside sensors the world skips steps. Otherwise this leader was left behind,
            # and its tracks have grown so vague that they would pass for any of the others'.
            if not shares_ids or config.sensors or step - member.step <= member.joining_steps:
                return member
            air = air.anew()
        is_late = bool(member) or self._node.step < 0 < step
        self._member = Member(
            air, Sender(config.air, self._key, self._next_epoch()), is_late and shares_ids
        )
        return self._member

    def _overhear(self, frame: Frame) -> None:
        self._heard.append(frame)
        self._node.wakeup = 0.0

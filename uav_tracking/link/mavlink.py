"""Frames inside MAVLink messages, so that an autopilot routes them beside its own.

Each frame is one V2_EXTENSION to every system, which autopilots forward and do not act on. Only
pymavlink's message classes are used: none of its code opens a socket or a device here.

ArduPilot and PX4 forward it only to ports on which they have heard some system. mavlink-router
sends it to every endpoint that has not itself sent with our system and component.
"""

import re
import struct

from pymavlink.dialects.v20 import common

MESSAGE_TYPE = 0xA754
"""Ours, among those that MAVLink leaves to private use."""
COMPONENT = common.MAV_COMP_ID_USER7
"""Not the autopilot's or MAVROS's: a router takes a message from one of its own ids for an echo."""
GROUND_SYSTEM = 251
"""No drone has it, and nor has the pilot's ground station, whose loss sets off a failsafe."""

_HEADER, _CHECK, _SIGNATURE, _PAYLOAD = 10, 2, 13, 249
_OURS = re.compile(
    b"\xfd.[\0\1]\0..."
    + re.escape(struct.pack("<HBH", common.MAVLINK_MSG_ID_V2_EXTENSION, 0, MESSAGE_TYPE)),
    re.DOTALL,
)
_FOREIGN = re.compile(b"\xfe\x09...\0|\xfd\x09[\0\1]\0...\0\0\0", re.DOTALL)
"""The start of a heartbeat, in MAVLink 1 or 2."""


class Wrapper:
    def __init__(self, system: int) -> None:
        self._protocol = common.MAVLink(None, system, COMPONENT)

    def wrap(self, frame: bytes) -> bytes:
        """A frame's only zero is its last byte, so MAVLink's trimming of zeros leaves the rest."""
        protocol, payload = self._protocol, list(frame.ljust(_PAYLOAD, b"\0"))
        data = protocol.v2_extension_encode(0, 0, 0, MESSAGE_TYPE, payload).pack(protocol)
        protocol.seq = (protocol.seq + 1) % 256
        return data


class Unwrapper:
    """Picks our messages out of one stream of bytes.

    It looks for their headers and does not follow the other messages, so that one of those with a
    damaged length cannot swallow ours.
    """

    def __init__(self) -> None:
        self._protocol, self._rest = common.MAVLink(None), b""
        self.has_heartbeat = False
        """Whether some vehicle's heartbeat has come, since this was last cleared."""

    def frames(self, data: bytes) -> list[tuple[int, bytes]]:
        """Each frame that ends in `data`, with its sender's system id."""
        stream, frames, at = self._rest + data, [], 0
        self.has_heartbeat |= bool(_FOREIGN.search(stream))
        waiting = len(stream)  # Where the first message starts that has not all come.
        while found := _OURS.search(stream, at):
            start, at = found.start(), found.start() + 1
            end = start + _HEADER + stream[start + 1] + _CHECK + _SIGNATURE * stream[start + 2]
            if end > len(stream):
                waiting = min(waiting, start)
                continue
            try:
                message = self._protocol.decode(bytearray(stream[start:end]))
            except common.MAVError:
                continue
            at, waiting = end, len(stream)
            if payload := bytes(message.payload).rstrip(b"\0"):
                frames.append((message.get_srcSystem(), payload + b"\0"))
        self._rest = stream[min(waiting, max(at, len(stream) - _HEADER - 1)) :]
        return frames

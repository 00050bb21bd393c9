"""Real radios: UDP and serial lines. Each has a thread, so that a stuck one holds up nothing."""

import collections
import contextlib
import errno
import functools
import importlib
import os
import queue
import socket
import threading
import time
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

from uav_tracking.config.links import MAVLINK_OVERHEAD, MAX_FRAME, Address
from uav_tracking.errors import InputError
from uav_tracking.link.bulletin import frames_in

POLL = 0.1
"""In s: how often a thread looks up, and tries again to open a device that is gone."""
MAX_HOLD = 1.0
"""In s. A frame that would have to wait longer for the rate to allow it is dropped."""
LAG, SHED_PERIOD = 0.1, 60.0
"""In s. Delays never drain from a full link, so past this lag a frame is dropped this often."""
GREETING_PERIOD = 5.0
"""In s: how often the ground station sends an empty message to an autopilot that it hears."""
MAX_PEERS = 1024
MAX_UNREAD = 2048
"""Bytes. A sender discards more input than this, which nobody reads, lest it stall the far end."""

Received = tuple[str, bytes]
"""Where some bytes came from, and the bytes."""


class Arrival(NamedTuple):
    """A frame, as a radio has brought it."""

    time: float  # On the clock `now`.
    source: str  # The link, and as much as it tells of who sent the frame.
    frame: bytes
    overhead: int  # The bytes that the link added to it.


def now() -> float:
    """Seconds on a clock that is never set, and that runs on while a laptop sleeps."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class Port:
    """Opens at once, or raises InputError. If it fails later it says so, and opens again."""

    def __init__(self, address: Address, listens: bool, say: Callable[[str], None]) -> None:
        self.address, self._listens, self._say = address, listens, say
        try:
            self._end: Udp | Serial | None = self._open()
        except (OSError, ValueError) as error:
            raise InputError(f"cannot open link {address}: {_reason(error)}") from None
        self.is_down = False

    def write(self, data: bytes) -> None:
        self._use(lambda end: end.write(data))

    def read(self) -> Received | None:
        """What comes within POLL seconds, or None while the link is down."""
        if (received := self._use(lambda end: end.read())) is None:
            time.sleep(POLL)
        return received

    def answer(self, data: bytes) -> None:
        """Write to whoever was last read from. A line that takes nothing is still listened to."""
        if self._end:
            with contextlib.suppress(OSError):
                self._end.answer(data)

    def close(self) -> None:
        if self._end:
            with contextlib.suppress(OSError):
                self._end.close()
        self._end = None

    def _open(self) -> "Udp | Serial":
        return (Udp if self.address.scheme == "udp" else Serial)(self.address, self._listens)

    def _use(self, action: Callable[["Udp | Serial"], Received | None]) -> Received | None:
        try:
            self._end = self._end or self._open()
            result = action(self._end)
        except Exception as error:  # An unplugged device also raises termios.error.
            self.close()
            if not self.is_down:
                self._say(f"link {self.address} is down, and is being retried: {_reason(error)}")
            self.is_down = True
            return None
        if self.is_down:
            self._say(f"link {self.address} is back")
        self.is_down = False
        return result


class Udp:
    def __init__(self, address: Address, listens: bool) -> None:
        found = socket.getaddrinfo(address.place, address.number, type=socket.SOCK_DGRAM)
        family, kind, _, _, place = min(found, key=lambda each: each[0])  # IPv4 first.
        self._socket, self._place = socket.socket(family, kind), tuple(place)
        self._socket.settimeout(POLL)
        if listens:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
            self._socket.bind(self._place)

    def write(self, data: bytes) -> None:
        self._socket.sendto(data, self._place)

    def read(self) -> Received:
        with contextlib.suppress(TimeoutError):
            data, self._peer = self._socket.recvfrom(1 << 16)
            return "{}:{}".format(*self._peer), data
        return "", b""

    def answer(self, data: bytes) -> None:
        self._socket.sendto(data, self._peer)

    def close(self) -> None:
        self._socket.close()


class Serial:
    def __init__(self, address: Address, listens: bool) -> None:
        import serial

        # Two readers would each get half of the bytes. Leaders may share a device to write to.
        self._line = serial.Serial(
            address.place,
            address.number,
            timeout=POLL,
            write_timeout=POLL if listens else 1,
            exclusive=listens or None,
        )

    def write(self, data: bytes) -> None:
        if self._line.in_waiting > MAX_UNREAD:
            self._line.reset_input_buffer()
        self._line.write(data)

    def answer(self, data: bytes) -> None:
        self._line.write(data)

    def read(self) -> Received:
        return self._line.port, self._line.read(self._line.in_waiting or 1)

    def close(self) -> None:
        self._line.close()


class Outlet:
    """Hands frames to a radio. The sender keeps the rate in steps, and this in wall-clock time.

    Steps jitter, so a frame may be held until the `second` before it has room. A run that is
    faster than real time has a shorter second.
    """

    def __init__(
        self, address: Address, second: float, say: Callable[[str], None], system: int = 1
    ) -> None:
        """`system` is the sender's id under MAVLink."""
        self._wrapper = _mavlink().Wrapper(system) if address.mavlink else None
        self._port, self._second = Port(address, False, say), second
        self._queue: queue.Queue[tuple[float, bytes, int] | None] = queue.Queue()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self.dropped = 0
        self._thread.start()

    @property
    def is_down(self) -> bool:
        return self._port.is_down

    def send(self, data: bytes, rate: int) -> None:
        """`data` is any number of frames. Each goes in a datagram or a message of its own."""
        for frame in frames_in(data):
            wrapped = self._wrapper.wrap(frame) if self._wrapper else frame
            self._queue.put((time.monotonic(), wrapped, rate // 8))

    def close(self) -> None:
        """What is still held goes out first."""
        self._queue.put(None)
        self._thread.join(MAX_HOLD + 1)

    def _run(self) -> None:
        sent: collections.deque[tuple[float, int]] = collections.deque()
        shed = time.monotonic()
        for made, frame, allowed in iter(self._queue.get, None):
            due = taken = time.monotonic()
            while sent and sent[0][0] <= taken - self._second:
                sent.popleft()
            excess = sum(size for _, size in sent) + len(frame) - allowed
            for at, size in sent:
                if excess > 0:
                    due, excess = at + self._second, excess - size
            is_stale = due - made > (LAG if taken > shed + SHED_PERIOD else MAX_HOLD)
            # A run that is not paced has no clock to be late by, but it can outrun a serial line.
            if is_stale and (self._second or self._port.address.scheme != "udp"):
                self.dropped, shed = self.dropped + 1, taken
                continue
            time.sleep(due - taken)
            self._port.write(frame)
            sent.append((time.monotonic(), len(frame)))
        self._port.close()


class Inlet(contextlib.ExitStack):
    """Gathers the frames from several radios."""

    def __init__(self, addresses: list[Address], say: Callable[[str], None]) -> None:
        super().__init__()
        self._arrivals: collections.deque[Arrival] = collections.deque(maxlen=100_000)
        self._news, self._is_closed = threading.Event(), False
        self.mavlink_bytes = 0
        """How many have come on MAVLink links, ours or not."""
        if any(address.mavlink for address in addresses):
            _mavlink()
        with contextlib.ExitStack() as opened:
            ports = [
                opened.enter_context(contextlib.closing(Port(address, True, say)))
                for address in addresses
            ]
            opened.pop_all()
        for port in ports:
            read = self._read_mavlink if port.address.mavlink else self._read_plain
            thread = threading.Thread(target=read, args=(port,), daemon=True)
            thread.start()
            self.callback(port.close)
            self.callback(thread.join)
        self.callback(setattr, self, "_is_closed", True)

    def take(self, wait: float) -> list[Arrival]:
        """The frames that have come, after up to `wait` seconds if there are none."""
        self._news.wait(wait)
        self._news.clear()
        return [self._arrivals.popleft() for _ in range(len(self._arrivals))]

    def _read_plain(self, port: Port) -> None:
        # A datagram ends a frame, so that one that is cut short does not spoil the next.
        end, rest = b"\0" * (port.address.scheme == "udp"), b""
        while not self._is_closed:
            source, data = port.read() or ("", b"")
            whole, _, rest = ((b"" if port.is_down else rest) + data + end).rpartition(b"\0")
            rest = rest[-MAX_FRAME:]
            for frame in frames_in(whole):
                self._put(source, frame, 0)

    def _read_mavlink(self, port: Port) -> None:
        mavlink = _mavlink()
        greeter, greeted = mavlink.Wrapper(mavlink.GROUND_SYSTEM), dict[str, float]()
        # A bridge from a serial line to UDP may cut a message in two, so each peer is a stream.
        unwrapper_of = functools.lru_cache(MAX_PEERS)(lambda _: mavlink.Unwrapper())
        while not self._is_closed:
            source, data = port.read() or ("", b"")
            unwrapper = unwrapper_of(source)
            self.mavlink_bytes += len(data)
            for system, frame in unwrapper.frames(data):
                self._put(f"{source} system {system}", frame, MAVLINK_OVERHEAD)
            # ArduPilot and PX4 forward only to a port on which they have heard somebody.
            if unwrapper.has_heartbeat:
                greeted = {peer: at for peer, at in greeted.items() if now() < at + GREETING_PERIOD}
                if source not in greeted:
                    greeted[source] = now()
                    port.answer(greeter.wrap(b""))
                unwrapper.has_heartbeat = False

    def _put(self, source: str, frame: bytes, overhead: int) -> None:
        self._arrivals.append(Arrival(now(), source, frame, overhead))
        self._news.set()


def _mavlink() -> ModuleType:
    """Only a MAVLink link pays for loading pymavlink."""
    try:
        return importlib.import_module("uav_tracking.link.mavlink")
    except ImportError:
        raise InputError("a mavlink+ link needs pymavlink: pip install pymavlink") from None


def _reason(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EWOULDBLOCK:
        return "another ground station is reading it"
    return os.strerror(number) if number and number > 0 else str(error)

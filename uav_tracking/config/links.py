"""The addresses in `link`, what each adds to a packet, and the limits of `link_rate`."""

import os
import re
from typing import NamedTuple

from uav_tracking.config.settings import LiveSettings, RadioSettings
from uav_tracking.errors import InputError

LEAST_RATE, SIGNATURE_RATE = 256, 64
"""In bit/s: one packet a second with all that a new receiver needs for a track, and its signing."""
LEAST_RADIO_RATE = 400
"""In bit/s: the least link_rate of a UAV that also has to tell the ground who and where it is."""
BAUD = 57_600
MAX_FRAME = 60_000
"""In bytes, where the link sets no limit."""
MAX_DATAGRAM = 1232
"""In bytes. It crosses any IPv6 path, and the usual IPv4 ones, in one piece."""
MAX_MESSAGE = 252
"""In bytes: a whole MAVLink message that fits one packet of a SiK radio."""
MAVLINK_OVERHEAD = 16
"""MAVLink 2 adds 12 bytes and V2_EXTENSION 5, and the frame's last zero is left out."""
LEAST_PACKET = 48
"""In bytes: the least `max_packet`, before MAVLink's overhead."""

_ADDRESS = re.compile(
    r"(?P<mavlink>mavlink\+)?(?:udp://(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<host>[\w.-]*)):"
    r"(?P<port>[0-9]{1,5})/?|serial://(?P<device>[^?\0]+))(?:\?(?P<options>.+))?",
    re.IGNORECASE,
)


class Carrier(NamedTuple):
    """What a link makes of a frame, in bytes."""

    most: int = MAX_FRAME  # The largest frame that it takes.
    overhead: int = 0  # What it adds to each.


class Address(NamedTuple):
    scheme: str  # udp or serial
    place: str  # The host or the device.
    number: int  # The port or the baud rate.
    mavlink: bool = False
    max_packet: int = 0  # In bytes, with MAVLink's. 0 is the link's own limit.

    def __str__(self) -> str:
        options = [f"max_packet={self.max_packet}"] * bool(self.max_packet)
        if self.scheme == "serial":
            place, options = self.place, [f"baud={self.number}", *options]
        else:
            place = f"{f'[{self.place}]' if ':' in self.place else self.place}:{self.number}"
        query = "?" + "&".join(options) if options else ""
        return f"{'mavlink+' * self.mavlink}{self.scheme}://{place}{query}"

    @property
    def carrier(self) -> Carrier:
        usual = MAX_MESSAGE if self.mavlink else MAX_DATAGRAM if self.scheme == "udp" else MAX_FRAME
        overhead = MAVLINK_OVERHEAD * self.mavlink
        return Carrier((self.max_packet or usual) - overhead, overhead)


def address(text: str) -> Address | None:
    """None for `ros`. With no host, UDP stays on loopback."""
    if text.lower() == "ros":
        return None
    if not (found := _ADDRESS.fullmatch(text)) or not 0 < int(found["port"] or 1) < 2**16:
        raise InputError(
            "link must be ros, udp://HOST:PORT or serial://DEVICE?baud=N, "
            f"or one of the last two after mavlink+, not {text!r}"
        )
    mavlink = bool(found["mavlink"])
    limits = {"baud": (1, 99_999_999)} if found["device"] else {}
    limits["max_packet"] = (
        LEAST_PACKET + MAVLINK_OVERHEAD * mavlink,
        MAX_MESSAGE if mavlink else MAX_FRAME,
    )
    options = {}
    for option in found["options"].lower().split("&") if found["options"] else ():
        name, _, value = option.partition("=")
        if name not in limits:
            raise InputError(f"link {text!r} takes only {' and '.join(limits)} after its ?")
        low, high = limits[name]
        if not re.fullmatch("[0-9]{1,8}", value) or not low <= int(value) <= high:
            raise InputError(f"link {text!r}: {name} must be a whole number from {low} to {high}")
        options[name] = int(value)
    most = options.get("max_packet", 0)
    if found["device"]:
        return Address("serial", found["device"], options.get("baud", BAUD), mavlink, most)
    host = found["ipv6"] or found["host"] or "127.0.0.1"
    return Address("udp", host, int(found["port"]), mavlink, most)


def addresses(settings: RadioSettings) -> list[Address | None]:
    """Each leader's."""
    found = list(map(address, settings.link))
    if len(found) not in (1, settings.num_leaders):
        raise InputError(
            f"link names {len(found)} places: give one, or one for each of the "
            f"{settings.num_leaders} leaders"
        )
    return found * (settings.num_leaders // len(found))


def carrier(settings: RadioSettings) -> Carrier:
    """The worst of the leaders' links, as leaders that confer must foresee each other's room."""
    each = [place.carrier for place in addresses(settings) if place] or [Carrier()]
    return Carrier(min(own.most for own in each), max(own.overhead for own in each))


def check_link(settings: RadioSettings, live: LiveSettings) -> None:
    least = LEAST_RADIO_RATE if settings.coordination == "radio" else LEAST_RATE
    least += SIGNATURE_RATE * settings.link_signed + 8 * carrier(settings).overhead
    if 0 < live.link_rate < least:
        raise InputError(
            f"link_rate {live.link_rate} is too low to carry a track: the least is {least} bit/s"
        )
    if live.policy == "fused" and not live.link_rate:
        raise InputError("policy fused needs a link_rate, such as link_rate:=1200")
    lines = [place for place in addresses(settings) if place and place.scheme == "serial"]
    devices = [os.path.realpath(place.place) for place in lines]
    for place, device in zip(lines, devices, strict=True):
        most, sharing = place.number * 8 // 10, devices.count(device)  # Ten bits for each byte.
        if live.link_rate * sharing > most:
            raise InputError(
                f"link {place} carries a link_rate of at most {most}"
                + f", which {sharing} leaders share: {most // sharing} each" * (sharing > 1)
            )

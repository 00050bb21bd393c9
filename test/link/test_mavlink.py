"""Frames inside MAVLink, and what else a link asks of a packet."""

import random
import subprocess
import sys

import pytest
from link_tools import Counter, flight, received
from pymavlink.dialects.v20 import ardupilotmega as dialect

from uav_tracking.config.links import address
from uav_tracking.config.parameters import make_config
from uav_tracking.errors import InputError
from uav_tracking.link.mavlink import Unwrapper, Wrapper
from uav_tracking.link.transports import Outlet


def test_frames_are_found_among_other_and_damaged_messages_however_the_stream_is_cut():
    rng, autopilot = random.Random(0), dialect.MAVLink(None, 1, 1)
    frames = [bytes(rng.choices(range(1, 256), k=size)) + b"\0" for size in range(1, 236, 2)]
    stream = b""
    for frame in frames:
        theirs = autopilot.v2_extension_encode(0, 0, 0, 40_000, [7] * 249).pack(autopilot)
        cut = Wrapper(9).wrap(rng.choice(frames))[: rng.randrange(1, 17)]
        stream += rng.choice((theirs, b"\xfe\xff", b"\xfd\xff\0", cut, b"")) + Wrapper(3).wrap(
            frame
        )
    unwrapper, found = Unwrapper(), []
    while stream:
        size = rng.choice((1, 7, 300))
        found, stream = found + unwrapper.frames(stream[:size]), stream[size:]
    assert found == [(3, frame) for frame in frames]


def test_a_message_that_an_autopilot_has_signed_is_read():
    signer, frame = dialect.MAVLink(None, 3, 31), b"some frame\0"
    signer.signing.secret_key, signer.signing.sign_outgoing = bytes(32), True
    message = dialect.MAVLink(None).decode(bytearray(Wrapper(3).wrap(frame)))
    assert Unwrapper().frames(2 * message.pack(signer)) == [(3, frame)] * 2


@pytest.mark.parametrize(
    ("link", "values", "largest"),
    [
        ("mavlink+udp://:{}", {"link_rate": 2400}, 252),
        ("mavlink+udp://:{}?max_packet=64", {"link_rate": 9600, "policy": "innovation"}, 64),
        ("udp://:{}", {"link_rate": 10**6, "policy": "all", "num_targets": 60, "steps": 3}, 1232),
    ],
)
def test_the_rate_and_the_size_hold_for_all_bytes_on_the_wire(link, values, largest):
    values = {"steps": 25, "num_leaders": 1} | values
    config, frames, _ = flight(link=link.format(1), **values)
    with Counter() as counter:
        outlet = Outlet(address(link.format(counter.getsockname()[1])), 0, print, 5)
        for step in frames:
            outlet.send(b"".join(step), config.link_rate)
        outlet.close()
        arrived = counter.frames()
    lengths = iter(map(len, arrived))
    sizes = [next(lengths) if step else 0 for step in frames]
    assert 8 * max(sum(sizes[i : i + 10]) for i in range(len(sizes))) <= config.link_rate
    assert max(sizes) <= largest and (config.link_rate == 2400 or max(sizes) > 0.8 * largest)
    assert len(received(config, frames)[config.steps - 2].track) >= 8
    for data in arrived if "mavlink" in link else ():
        message = dialect.MAVLink(None).decode(bytearray(data))
        assert message.get_type() == "V2_EXTENSION" and message.get_srcSystem() == 5
        assert message.target_system == 0 and message.message_type > 32_767


@pytest.mark.parametrize(
    ("link", "rate", "cause"),
    [
        ("serial:///dev/x?baud=2400", 1200, "2 leaders share: 960 each"),
        ("serial:///dev/x?baud=2400,mavlink+serial:///dev/../dev/x?baud=2400", 1200, "2 leaders"),
        ("mavlink+udp://:1", 300, "the least is 384"),
        ("mavlink+udp://:1?max_packet=300", 1200, "from 64 to 252"),
        ("udp://:1?baud=9600", 1200, "takes only max_packet"),
        ("mavlink+tcp://:1", 1200, "link must be"),
    ],
)
def test_what_a_link_cannot_carry_is_refused(link, rate, cause):
    with pytest.raises(InputError, match=cause):
        make_config({"link": link, "link_rate": rate})
    make_config({"link": "serial:///dev/x?baud=2400,serial:///dev/y?baud=2400", "link_rate": 1200})


def test_only_a_mavlink_link_loads_pymavlink():
    check = "import sys, uav_tracking.link.transports; print('pymavlink' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "False\n"

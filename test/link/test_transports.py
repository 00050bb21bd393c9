"""The ground command and the radios, over real sockets and pseudo-terminals."""

import itertools
import os
import select
import signal
import socket
import subprocess
import time

import numpy as np
import pytest
from cli_tools import COMMAND, table
from link_tools import Counter, flight, free_port

from uav_tracking.config.links import Address, address
from uav_tracking.errors import InputError
from uav_tracking.link.transports import Inlet, Outlet
from uav_tracking.studies import packet_log
from uav_tracking.studies.station import play

PATIENCE = 60


def until(condition):
    limit = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < limit
        time.sleep(0.02)


def plug(path):
    """A pseudo-terminal under a lasting name, as udev gives a radio. Returns its far end."""
    far, near = os.openpty()
    path.unlink(missing_ok=True)
    path.symlink_to(os.ttyname(near))
    os.close(near)
    return far


def recorded(folder):
    """The frames that a ground station has kept, less a line that it may be writing."""
    entries = packet_log.read_entries(folder / packet_log.NAME, print)
    return [arrival.frame for arrival, *_ in entries]


def test_a_burst_is_held_to_the_rate_on_the_wall_clock():
    frames, sent = itertools.cycle(heard[0] for heard in flight()[1]), []
    with Counter() as counter:
        outlet = Outlet(address(counter.link), 1.0, print)

        def flood():
            sent.append(next(frames))
            outlet.send(sent[-1], 1200)
            return len(counter.frames()) > 20 and counter.busiest_second() > 1000

        until(flood)
        until(lambda: len(counter.frames()) + outlet.dropped == len(sent))
        outlet.close()
        arrived, in_order = counter.frames(), iter(sent)
    assert counter.busiest_second() <= 1200 and all(frame in in_order for frame in arrived)


def test_a_serial_line_carries_the_same_frames_and_may_be_unplugged(tmp_path):
    device, said, (first, second) = tmp_path / "radio", [], flight()[1][0]
    far = plug(device)
    outlet = Outlet(Address("serial", str(device), 57_600), 0, said.append)

    def send(frame, has_gone):
        """Again if it is dropped, as it is when this process is held up for a second."""
        while not has_gone():
            dropped = outlet.dropped
            outlet.send(frame, 1200)
            until(lambda dropped=dropped: has_gone() or outlet.dropped > dropped)

    send(first, lambda: select.select([far], [], [], 0)[0])
    assert os.read(far, 100) == first
    os.close(far)
    send(first, lambda: said)
    far = plug(device)
    send(second, lambda: len(said) == 2)
    assert os.read(far, 100) == second and "is down" in said[0] and "is back" in said[1]
    outlet.close()
    os.close(far)


def test_what_cannot_be_opened_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        Inlet([address(f"serial://{tmp_path}/none")], print)
    place = address(f"udp://:{free_port()}")
    assert place.place == "127.0.0.1"
    with Inlet([place], print), pytest.raises(InputError, match="in use"):
        Inlet([place], print)


def test_ground_follows_a_slow_serial_line_that_is_unplugged_and_a_socket(tmp_path):
    """Leader 0 comes a few bytes at a time at its rate, and leader 1 by UDP."""
    (_, frames, truths), device, port = flight(), tmp_path / "radio", free_port()
    far, errors, out = plug(device), tmp_path / "errors", tmp_path / "out"
    words = (f"link:=serial://{device}?baud=2400,udp://:{port}", "seed:=3", "--out", out)
    with errors.open("w") as file, socket.socket(type=socket.SOCK_DGRAM) as udp:
        ground = subprocess.Popen([*COMMAND, "ground", *words], stderr=file, stdout=file)

        def send(steps):
            for first, second in steps:
                for start in range(0, len(first), 4):
                    os.write(far, first[start : start + 4])
                    time.sleep(4 * 8 / 1200)
                udp.sendto(second, ("127.0.0.1", port))

        try:
            until(lambda: "listening" in errors.read_text())
            udp.sendto(flight(process_noise=0.5, steps=1)[1][0][0], ("127.0.0.1", port))
            until(lambda: "config does not match" in errors.read_text())
            send(frames[:8])
            until(lambda: len(recorded(out)) == 1 + 2 * 8)
            os.close(far)
            until(lambda: "is down" in errors.read_text())
            far = plug(device)
            until(lambda: "is back" in errors.read_text())
            send(frames[25:50])
            until(lambda: len(recorded(out)) == 1 + 2 * (8 + 25))
            ground.send_signal(signal.SIGINT)
            assert ground.wait(PATIENCE) == 0
        finally:
            ground.kill()
            os.close(far)
    assert "Traceback" not in errors.read_text()
    assert sorted(recorded(out)[1:]) == sorted(itertools.chain(*frames[:8], *frames[25:50]))
    *_, last = play(out)
    rows = table(out / "tracks.csv")
    found = np.array([(row["x"], row["y"]) for row in rows if row["time"] == "4.9"], float)
    assert np.array_equal(found, last.outcome.tracks.estimate.mean)
    assert np.linalg.norm(found - truths[49], axis=1).mean() < 0.5

"""What `ground` leaves in its folder, through a kill, a full disk and a second station."""

import contextlib
import itertools
import json
import os
import resource
import signal
import socket
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from cli_tools import COMMAND, run, table
from link_tools import KEY, free_port
from station_tools import ORIGIN, STILL, drone, first, still, targets_of
from test_transports import plug, recorded, until

from uav_tracking.errors import InputError
from uav_tracking.link.frames import KEY_VARIABLE
from uav_tracking.link.mavlink import Wrapper
from uav_tracking.studies.station import play

FIXTURE = Path(__file__).resolve().parents[1] / "data/station_1"


@contextlib.contextmanager
def ground(folder, *words):
    """The process, and a function that gives all that it has said."""
    command = [*COMMAND, "ground", *words, "--out", folder / "out", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        os.set_blocking(process.stderr.fileno(), False)
        heard = bytearray()

        def said():
            heard.extend(process.stderr.read() or b"")
            return heard.decode()

        try:
            until(lambda: "listening" in said())
            yield process, said
        finally:
            process.kill()


def rows_of(steps):
    return [
        (each.run_info.time_of(each.outcome.tracks.step), track, *at)
        for each in steps
        for estimate in [each.outcome.tracks.estimate[each.outcome.tracks.estimate.started]]
        for track, at in zip(estimate.track.tolist(), estimate.mean.tolist(), strict=True)
    ]


def test_a_killed_stations_signed_flights_play_again_without_the_key(tmp_path, monkeypatch):
    (tmp_path / "key").write_bytes(KEY)
    monkeypatch.setenv(KEY_VARIABLE, str(tmp_path / "key"))
    far, port, out = plug(tmp_path / "radio"), free_port(), tmp_path / "out"
    line, scene = f"mavlink+serial://{tmp_path}/radio", [f"{n}:={v}" for n, v in STILL.items()]
    words = (f"link:={line},udp://:{port},udp://:{free_port()}", "link_signed:=true", *scene)
    with ground(tmp_path, *words) as (process, said), socket.socket(type=socket.SOCK_DGRAM) as udp:
        assert "another ground station" in run("ground", f"link:={line}", words[1]).stderr
        assert "never overwritten" in run("ground", f"link:=udp://:{port}", "--out", out).stderr
        steps = (*still(1, KEY, 100)[1][1:9], *still(3, KEY[::-1], 200)[1][:9])
        os.write(far, b"".join(map(Wrapper(1).wrap, frames := list(itertools.chain(*steps)))))
        until(lambda: len(recorded(out)) == len(frames) and "is not heard" in said())
        for step in first(drone(4, targets_of(2), time.time(), KEY, period=0.1), 30):
            for frame in step:
                udp.sendto(frame, ("127.0.0.1", port))
            frames += step
            time.sleep(0.1)
        until(lambda: len(recorded(out)) == len(frames))
        until(lambda: "drone 4 is not heard" in said() and "new flight" in said())
        process.kill()
    os.close(far)
    monkeypatch.delenv(KEY_VARIABLE)
    kept = (out / "packets.jsonl").read_bytes()
    assert KEY not in kept and KEY.hex().encode() not in kept
    (out / "packets.jsonl").write_bytes(kept + kept[-40:-20])
    steps = list(play(out))
    for flight, folder in enumerate((out, out / "flight_2"), 1):
        written = [
            [float(row[n]) for n in ("time", "track", "x", "y")]
            for row in table(folder / "tracks.csv")
        ]
        assert np.array_equal(
            written, rows_of(e for e in steps if e.flight == flight)[: len(written)]
        )
        assert np.allclose(np.array(written)[-3:, 2:], targets_of(flight), atol=0.5)
    assert steps[-1].counts["damaged"] == 18


def test_a_full_disk_is_named_and_tracking_goes_on(tmp_path):
    port = free_port()
    with ground(tmp_path, f"link:=udp://:{port}") as (process, said):
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (1500, 1500))
        with socket.socket(type=socket.SOCK_DGRAM) as udp:
            frames = [
                each for step in first(drone(1, targets_of(1), time.time()), 30) for each in step
            ]
            for frame in frames:
                udp.sendto(frame, ("127.0.0.1", port))
        until(lambda: "drone 1 is not heard" in said())
        process.send_signal(signal.SIGINT)
        (result,) = json.loads(process.stdout.read())["results"]
        assert process.wait() == 0 and (result["tracks"], result["accepted"]) == (3, len(frames))
        assert all(said().count(f"/{name}:") == 1 for name in ("tracks.csv", "packets.jsonl"))
    assert (tmp_path / "out/tracks.csv").read_text().endswith("\n")


def test_the_first_format_of_the_packets_still_plays():
    steps = list(play(FIXTURE))
    last = {each.flight: each for each in steps}
    assert last.keys() == {1, 2} and last[2].run_info.origin == ORIGIN
    for flight, each in last.items():
        assert np.allclose(np.array(rows_of([each]))[:, 2:], targets_of(flight), atol=0.5)


@pytest.mark.parametrize(
    ("text", "cause"), [("", "does not begin"), ('{"format":9}', "format 9"), ("[" * 9, "does not")]
)
def test_a_file_that_holds_no_packets_is_refused(tmp_path, text, cause):
    (tmp_path / "packets.jsonl").write_text(text)
    with pytest.raises(InputError, match=cause):
        list(play(tmp_path))

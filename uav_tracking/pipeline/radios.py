"""The control unit of a swarm under `coordination:=radio`, whose config it shares."""

import contextlib
import dataclasses
from collections.abc import Sequence

import numpy as np

from uav_tracking.config.settings import RadioSettings
from uav_tracking.link.bulletin import Bulletin, Profile, Sighting, Status, frames_in, is_bulletin
from uav_tracking.link.channel import Frame
from uav_tracking.link.fleet import Fleet, HeardBulletin
from uav_tracking.link.packet import Packet
from uav_tracking.link.receiver import Receiver
from uav_tracking.link.track_report import Cells, Report, on_link, states_of
from uav_tracking.pipeline.fleet_ground import FleetGround
from uav_tracking.tracking.control_unit import ControlUnit
from uav_tracking.tracking.fusion.sources import pace_of
from uav_tracking.tracking.tracks import Estimates, Tracks, Uplink


class Radios:
    """Under `fused` a UAV sends its tracks. Under any other policy it sends measurements with ids
    of its own, so they are filtered for each UAV apart, and those tracks are fused in turn."""

    def __init__(self, settings: RadioSettings, receiver: Receiver, max_delay: int) -> None:
        self._settings, self._receiver, self._max_delay = settings, receiver, max_delay
        self._fleet, self._units = Fleet(receiver.framing), dict[int, ControlUnit]()
        self._told: dict[int, set[int]] = {}
        self._ground = FleetGround(
            settings.step_period,
            dimensions=settings.dimensions,
            first_track=settings.first_track,
            shares_classes=True,
        )

    def step(
        self,
        step: int,
        arrived: Sequence[Uplink | Frame | Packet],
        alive: Sequence[int],
        lapse: float | None,
    ) -> tuple[Tracks, list[Uplink]]:
        period, heard, others = self._settings.step_period, [], list[Uplink | Frame | Packet]()
        for each in arrived:
            if not isinstance(each, Frame):
                others.append(each)
                continue
            for frame in frames_in(each.data):
                with contextlib.suppress(ValueError):
                    if is_bulletin(self._receiver.framing.bits(frame)):
                        heard += self._fleet.admit(frame, step * period)
                    else:
                        others.append(each._replace(data=frame))
        uplinks = self._receiver.unpack(step, others)
        for leader in {each.leader for each in uplinks} - self._units.keys():
            prior = Estimates.none(self._settings.dimensions)
            self._units[leader] = ControlUnit(self._settings, prior, self._max_delay)
        for leader, unit in self._units.items():
            own = [each for each in uplinks if each.leader == leader]
            heard.append(self._as_heard(leader, unit.advance(step, own, [leader], lapse)))
        # The swarm keeps one clock, so a step tells the time.
        now = self._ground.time_of(step, lapse)
        heard = [
            dataclasses.replace(each, time=now - (step - each.step) * period) for each in heard
        ]
        tracks, bulletins = self._ground.step(step, heard, alive, lapse)
        return tracks, uplinks + [each for each in bulletins if each.packet_size]

    def _as_heard(self, leader: int, tracks: Tracks) -> HeardBulletin:
        """What the UAV would have said of these tracks, with nothing rounded."""
        settings, step, first = self._settings, tracks.step, self._settings.first_track
        own, classes = tracks.estimate[tracks.estimate.started], tracks.classes
        growth = (tracks.forecast.of(own.track).variance - own.variance) / own.dimensions
        pace = pace_of(own.variance / own.dimensions, growth, 1)
        said = Bulletin(Status(0, 1, (settings.gnss_std, 0.0)))
        states = states_of(own, settings.step_period, pace, np.zeros(len(pace), bool), classes)
        for track, state in states.items():
            said.reports[on_link(track, first)] = Report(step, state, Cells((), (), 0), step)
        seen = tracks.last_seen
        for track, place, then in zip(seen.track.tolist(), seen.position, seen.step, strict=True):
            sighting = Sighting(step - then, place, classes.get(track, -1))
            said.last_seen[on_link(track, first)] = sighting
        told = {*said.reports, *said.last_seen}
        said.ended, self._told[leader] = list(self._told.get(leader, set()) - told), told
        period, size = settings.step_period, settings.dimensions
        profile = Profile(leader + 1, -1, 0.0, period, settings.memory, size, bool(first))
        return HeardBulletin(profile, step, 0.0, 0, 0, said)

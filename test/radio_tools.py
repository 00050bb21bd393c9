"""Drones whose tracks a test gives, with their real bulletins and a real ground."""

import contextlib

import numpy as np

from uav_tracking.config.links import Carrier
from uav_tracking.config.parameters import make_config
from uav_tracking.link.bulletin import frames_in
from uav_tracking.link.fleet import Fleet
from uav_tracking.link.frames import Framing
from uav_tracking.models.measurements import join
from uav_tracking.pipeline.fleet_ground import FleetGround
from uav_tracking.pipeline.reporter import Reporter
from uav_tracking.tracking.tracks import Estimates, Tracked, Uplink

USUAL = {"coordination": "radio", "labelled": False, "step_period": 1.0, "link_rate": 9600}


class Drone:
    def __init__(self, number, epoch=0, key=None, carrier=None, **values):
        self.config = make_config(USUAL, values)
        self.link = Reporter(self.config.air, Framing(key, carrier or Carrier()), number, epoch)

    def send(self, step, places, std=0.2, velocity=0.0, growth=0.01, coasting=False, **more):
        """The frames that tell of the tracks `places`, by id. `more` goes into the Tracked,
        but for the ids that are to be ended `again`."""
        count, size = len(places), self.config.dimensions
        covariance = more.pop("covariance", std**2 * np.eye(size)) + np.zeros((count, size, size))
        mean = np.array(list(places.values()), float).reshape(count, size)
        ids, yes = np.array(list(places), np.intp), np.ones(count, bool)
        tracks = Estimates(ids, yes, mean, covariance, velocity + 0 * mean)
        ended = more.pop("again", ()) + more.get("ended", ())
        tracked = Tracked(join(()), tracks, growth=growth * yes, coasting=yes & coasting, **more)
        uplink = Uplink(step, 0, join(()), self.config.live, 0, 0, ended=ended)
        return frames_in(self.link.pack([uplink], tracked, tracks, [])[0].frame.data)


class Listener:
    def __init__(self, period=1.0, key=None, **values):
        self.fleet, self.ground = Fleet(Framing(key)), FleetGround(period, **values)

    def step(self, step, *sent):
        """The tracks, after hearing each list of frames."""
        heard = []
        for frame in (frame for frames in sent for frame in frames):
            with contextlib.suppress(ValueError):
                heard += self.fleet.admit(frame, step * self.ground.period)
        return self.ground.step(step, heard)[0]


def nearest(tracks, places):
    """The id of the track that is nearest to each place."""
    gap = np.linalg.norm(tracks.estimate.mean - np.array(places)[:, None], axis=2)
    return tracks.estimate.track[gap.argmin(axis=1)].tolist()

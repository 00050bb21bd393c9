"""One step of a leader, against a forecast that a test makes up."""

from uav_tracking.pipeline.air import Air
from uav_tracking.pipeline.link import CountedLink


class Leader:
    def __init__(self, config):
        self._config, self._air = config, Air(config.air)

    def choose(self, scans, forecast, leaders, alive):
        link = CountedLink(self._config, forecast, scans.step)
        link.alive = alive
        return [sent.uplink for sent in self._air.step(scans, leaders, link)]

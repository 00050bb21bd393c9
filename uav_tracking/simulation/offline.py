"""The swarm's loop without ROS, on the same Air and Ground that the nodes run."""

from collections.abc import Callable, Iterable, Iterator, Mapping

from uav_tracking.config.links import carrier
from uav_tracking.config.parameters import Config
from uav_tracking.config.settings import LiveSettings
from uav_tracking.link.channel import Channel
from uav_tracking.link.frames import Framing
from uav_tracking.models.measurements import join
from uav_tracking.pipeline.air import Air
from uav_tracking.pipeline.ground import Ground
from uav_tracking.pipeline.link import CountedLink, Link, Sent
from uav_tracking.pipeline.reporter import Reporter
from uav_tracking.pipeline.sender import Sender
from uav_tracking.scoring.metrics import Outcome
from uav_tracking.scoring.truth import Truth
from uav_tracking.simulation.flight import heard_by
from uav_tracking.simulation.source import Source, briefing
from uav_tracking.steering.pilot import Pilot
from uav_tracking.tracking.audit.evidence import Audit
from uav_tracking.tracking.policies.registry import Policy, load_policy
from uav_tracking.tracking.tracks import Estimates, Scans


def steps_of(
    source: Source, truths: Iterable[Truth] | None = None
) -> Iterator[tuple[Scans, Truth]]:
    """The scans at each of `truths`, which by default are all that the source has."""
    uavs = range(source.run_info.config.num_uavs)
    for truth in truths or source.truths():
        yield Scans(truth.step, join(source.scans(uavs, truth))), truth


class Swarm:
    """The leaders, the link and the control unit, fed one step at a time."""

    def __init__(
        self,
        config: Config,
        first_step: int = 0,
        prior: Estimates | None = None,
        find_policy: Callable[[str], Policy] = load_policy,
        audit: Audit | None = None,
        new_pilot: Callable[[], Pilot | None] = lambda: None,
    ) -> None:
        prior, self._channel = prior or briefing(config, first_step), Channel(config)
        # No byte leaves the process, so any key will do: it costs the same.
        self._settings, self._key = config.air, b"offline" if config.link_signed else None
        self._ground = Ground(self._settings, self._key, prior, self._channel.max_delay)
        count = 1 if config.coordination == "joint" else config.num_leaders
        self._airs = [Air(self._settings, find_policy, audit, new_pilot()) for _ in range(count)]
        self._counted = CountedLink(self._settings, prior, first_step)
        self._sender: Sender | None = None
        self._own_links: dict[tuple[int, bool], Reporter | Sender] = {}
        self.resize(config)

    def resize(self, config: Config) -> None:
        """Go on with another number of UAVs, and no more leaders than at first."""
        self._config, self._live = config, dict.fromkeys(range(config.num_leaders), config.live)
        for air in self._airs:
            air.chooser.settings = config.air

    def step(
        self,
        scans: Scans,
        truth: Truth | None = None,
        leaders: Mapping[int, LiveSettings] | None = None,
    ) -> Outcome:
        """`truth` only passes through. `leaders` names those that run, and how: by default all."""
        step, alive = scans.step, tuple(self._live)
        leaders = self._live if leaders is None else leaders
        if self._config.coordination == "radio":
            sent = [self._fly_alone(scans, index, live) for index, live in leaders.items()]
        elif any(live.link_rate for live in leaders.values()):
            self._sender = self._sender or Sender(self._settings, self._key)
            self._sender.alive = [each for each in self._sender.alive if each in alive]
            sent = self._fly(scans, leaders, self._sender)
            self._sender.hear(step, [each.frame for each in sent], scans.lapse)
        else:
            self._sender, self._counted.alive = None, alive
            if scans.lapse is not None:
                forecast = self._ground.control_unit.forecast(step, scans.lapse)
                self._counted.hear(forecast, step, alive)
            sent = self._fly(scans, leaders, self._counted)
        arrived = self._channel.carry(step, [each.carried for each in sent])
        tracks, _ = self._ground.step(step, arrived, alive, scans.lapse)
        self._counted.hear(tracks.forecast, step + 1, alive)
        uplinks = [each.uplink for each in sent]
        grids = {id(each.searched): each.searched for each in uplinks if each.searched}
        return Outcome(tracks, truth, uplinks, list(grids.values()), scans.measurements)

    def _fly_alone(self, scans: Scans, index: int, live: LiveSettings) -> Sent:
        settings, key = self._settings, (index, live.policy == "fused")
        if key not in self._own_links:
            framing = Framing(self._key, carrier(settings))
            self._own_links[key] = (
                Reporter(settings, framing, settings.uav_id or index + 1, 0)
                if live.policy == "fused"
                else Sender(settings, self._key)
            )
        (sent,) = self._fly(scans, {index: live}, link := self._own_links[key])
        if isinstance(link, Sender):
            link.hear(scans.step, [sent.frame], scans.lapse)
        return sent

    def _fly(self, scans: Scans, leaders: Mapping[int, LiveSettings], link: Link) -> list[Sent]:
        if self._config.coordination == "joint":
            return self._airs[0].step(scans, leaders, link)
        sent = []
        for index, live in leaders.items():
            heard = scans.of(heard_by(index, self._config, self._live))
            sent += self._airs[index].step(heard, {index: live}, link)
        return sent

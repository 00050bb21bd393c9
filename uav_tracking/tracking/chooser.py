"""Which readings each uplink carries: first those that start a track, then the policy's picks."""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np

from uav_tracking.config.settings import LeaderSettings, LiveSettings
from uav_tracking.models.measurements import UNNAMED, measures
from uav_tracking.models.motion import at_step_time
from uav_tracking.models.places import placing_rows
from uav_tracking.tracking.audit.evidence import Audit
from uav_tracking.tracking.budget import (
    acting_leaders,
    covered_by_others,
    earned,
    home_leaders,
    nearest_leaders,
    shares,
)
from uav_tracking.tracking.gate import Gate
from uav_tracking.tracking.last_seen import Reminders
from uav_tracking.tracking.policies.rates import Velocities
from uav_tracking.tracking.policies.registry import Policy
from uav_tracking.tracking.request import Request, StateForecast
from uav_tracking.tracking.starters import starters, with_distances
from uav_tracking.tracking.streams import Purpose, stream
from uav_tracking.tracking.tracks import Classes, Estimates, Scans, Tracked, Uplink, among, by_row


class _Screened(NamedTuple):
    """One step's readings that belong to a track, screened and ready to choose from."""

    step: int
    sendable: np.ndarray  # (m,) as an uplink would carry them.
    rows: np.ndarray  # `sendable` at the step's time, with `target` a row of `forecast`.
    forecast: Estimates
    leader: np.ndarray  # (m,) whose uplink would carry each.
    agrees: np.ndarray  # (m,) those that a policy may choose.
    wanted: np.ndarray  # (m,) those that should start a track.
    own: np.ndarray  # (leaders,) how many measurements their members gathered.
    gathered: np.ndarray  # (leaders,) how many were gathered by all the UAVs that they speak for.
    motion: StateForecast | None


class Chooser:
    def __init__(
        self,
        settings: LeaderSettings,
        find_policy: Callable[[str], Policy],
        audit: Audit | None,
    ) -> None:
        self.settings, self._find_policy, self._audit = settings, find_policy, audit
        self._gate, self._velocities = Gate(settings), Velocities(settings)
        self._credit: dict[int, np.ndarray] = {}
        """The unspent budget of every leader, as each of those that it speaks for counts it."""
        self._own: tuple[int, Estimates] | None = None
        self._reminders: dict[int, Reminders] = {}

    def choose(
        self,
        scans: Scans,
        tracked: Tracked,
        forecast: Estimates,
        leaders: Mapping[int, LiveSettings],
        alive: Collection[int],
        caps_of: Callable[[int, LiveSettings], np.ndarray | None],
        has_spare: Callable[[int, int, LiveSettings], bool],
    ) -> list[Uplink]:
        """The uplink of each of `leaders`, given the control unit's `forecast` for this step.

        A leader's share comes from its own members, also while it speaks for those of a leader
        that is not `alive`: its link has not grown. Under a link_rate, `caps_of` gives the shares.
        """
        settings, joint = self.settings, self.settings.coordination == "joint"
        all_fuse = all(live.policy == "fused" for live in leaders.values())
        if settings.coordination == "radio" and all_fuse:
            # Such a leader knows nothing of the ground, so the audit goes by its own last tracks.
            then, own = self._own or (scans.step, forecast)
            self._own = (scans.step, tracked.estimates)
            forecast = own.aged(scans.step - then, settings)
        heard = self._hear(scans, tracked, forecast, alive, all_fuse)
        chosen: dict[tuple[LiveSettings, bytes], tuple[np.ndarray, np.ndarray]] = {}
        uplinks = []
        for index, live in leaders.items():
            credit = self._credit_of(index, live)
            if (key := (live, b"" if credit is None else credit.tobytes())) not in chosen:
                if (caps := caps_of(scans.step, live)) is None:
                    caps = self._shares(heard, live, scans.complete and joint, credit)
                chosen[key] = self._pick(heard, caps, live, index, alive)
            caps, picks = chosen[key]
            if credit is not None:
                left = credit + earned(heard.own, live)
                left -= np.bincount(heard.leader[picks], minlength=len(left))
                self._credit[index] = np.minimum(left, settings.carry_over)
            picks = picks[heard.leader[picks] == index]
            sent, sizes = heard.sendable.take(picks), (int(caps[index]), int(heard.gathered[index]))
            restart = tuple(sorted(set(sent["target"][heard.wanted[picks]].tolist())))
            if index not in self._reminders:
                self._reminders[index] = Reminders(index)
            pace = live.link_rate, has_spare(index, scans.step, live)
            again = self._reminders[index].due(scans.step, tracked, *pace, settings)
            ended = tuple(sorted({*tracked.ended, *again}))
            uplinks.append(
                Uplink(
                    *(scans.step, index, sent, live, *sizes, restart, ended, tracked.shed),
                    last_seen=tracked.last_seen.among(ended),
                    searched=tracked.searched,
                    classes=_classes_of(tracked, sent, ended),
                    assigned=tracked.assigned,
                )
            )
        if heard.motion and chosen:
            sent = heard.rows.take(next(iter(chosen.values()))[1])
            self._velocities.sent(scans.step, sent)
        return uplinks

    def _hear(
        self,
        scans: Scans,
        tracked: Tracked,
        forecast: Estimates,
        alive: Collection[int],
        all_fuse: bool,
    ) -> _Screened:
        settings, speaker = self.settings, acting_leaders(self.settings, alive)
        heard, measured = tracked.rows, measures(tracked.rows)
        counts = np.bincount(heard["sensor"], measured, settings.num_uavs)
        own, gathered = (
            np.bincount(each, counts, settings.num_leaders).astype(np.intp)
            for each in (home_leaders(settings), speaker)
        )
        audit = self._audit if self._audit and self._audit.wants(int(own.sum()), forecast) else None
        if all_fuse and not audit:
            heard = heard[:0]  # None will be sent, so none is screened.
        elif np.count_nonzero(measured) < len(heard):
            heard = heard.compress(measured)
        sendable = heard if tracked.astray is None else heard.compress(heard["target"] != UNNAMED)
        if tracked.astray is not None and len(sendable):
            own_tracks = tracked.estimates
            new = ~forecast.of(own_tracks.track).started | among(own_tracks.track, tracked.astray)
            if new.any():
                sendable = with_distances(sendable, own_tracks[new], settings.range_model)
        rows, track = by_row(sendable, forecast.track)
        forecast = forecast.of(track)
        rows = at_step_time(rows, forecast.velocity)
        agrees, wanted = self._screen(rows, forecast, tracked.astray)
        if audit:
            audit.add(scans, tracked, rows, forecast, agrees, ~agrees & ~wanted)
        leader = speaker[rows["sensor"]]
        if settings.coordination == "nearby":
            leader = nearest_leaders(rows, speaker, forecast, settings.range_model)
        motion = self._velocities.forecast(scans.step, rows, forecast)
        return _Screened(
            scans.step, sendable, rows, forecast, leader, agrees, wanted, own, gathered, motion
        )

    def _credit_of(self, index: int, live: LiveSettings) -> np.ndarray | None:
        """None where nothing carries over."""
        if not self.settings.carry_over or live.policy == "all" or live.link_rate:
            return None
        credit, count = self._credit.get(index, np.zeros(0)), self.settings.num_leaders
        return credit if len(credit) == count else np.zeros(count)

    def _shares(
        self, heard: _Screened, live: LiveSettings, complete: bool, credit: np.ndarray | None
    ) -> np.ndarray:
        counts, wanted = heard.own, heard.wanted
        if live.policy == "all":
            counts = np.maximum(heard.gathered, np.bincount(heard.leader, minlength=len(counts)))
        caps = shares(counts, live, complete, credit)
        size = self.settings.dimensions
        fits = self.settings.carry_over >= size and not 0 < live.max_per_leader < size
        if credit is not None and fits:
            # The rows that place a detection start a track at once, so they are worth saving for.
            saving = heard.leader[wanted][placing_rows(heard.rows[wanted], size)[:, 0]]
            caps[saving[caps[saving] < size]] = 0
        return caps

    def _screen(
        self, rows: np.ndarray, forecast: Estimates, astray: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """As `Gate.screen`, which is for named rows. The associator has screened the others."""
        if astray is None:
            return self._gate.screen(rows, forecast)
        agrees = (forecast.started & ~among(forecast.track, astray))[rows["target"]]
        wanted, named = ~agrees, forecast.track[rows["target"]] < self.settings.first_track
        agrees[named], wanted[named] = self._gate.screen(rows.compress(named), forecast)
        return agrees, wanted

    def _pick(
        self,
        heard: _Screened,
        caps: np.ndarray,
        live: LiveSettings,
        index: int,
        alive: Collection[int],
    ) -> tuple[np.ndarray, np.ndarray]:
        """The caps that hold, and the picks of every leader as the one at `index` sees them."""
        step, _, rows, forecast, leader, agrees, wanted, _, gathered, motion = heard
        settings, picks = self.settings, np.empty(0, np.intp)
        # Under `nearby` it has not heard enough to know what its neighbours will send.
        sends = np.arange(len(caps)) == index if settings.coordination == "nearby" else gathered > 0
        caps = room = caps * sends
        if wanted.any():
            # Lone measurements may never fix a target, so they leave every other step alone.
            piecemeal = step % 2 == 0 or not agrees.any()
            rng = stream(settings.seed, Purpose.POLICY, 1, step)
            picks = starters(rows, wanted, leader, caps, rng, piecemeal, settings.dimensions)
            room = caps - np.bincount(leader[picks], minlength=len(caps))
        offered = (agrees & (room[leader] > 0)).nonzero()[0]
        if not len(offered):
            return caps, np.sort(picks)
        alone = settings.coordination == "independent"
        request = Request(
            rows.take(offered),
            _read_only(leader[offered]),
            _read_only(room),
            _read_only(forecast.mean),
            _read_only(forecast.covariance),
            live.criterion,
            settings.range_model,
            settings.estimator,
            settings.seed,
            step,
            covered_by_others(index, alive, forecast) if alone else None,
            motion,
        )
        chosen = request.within_caps(self._find_policy(live.policy)(request))
        return caps, np.sort(np.concatenate((picks, offered[chosen])))


def _classes_of(tracked: Tracked, sent: np.ndarray, ended: tuple[int, ...]) -> Classes:
    known = tracked.classes
    return known and {i: known[i] for i in (*sent["target"].tolist(), *ended) if i in known}


def _read_only(array: np.ndarray) -> np.ndarray:
    """A user's policy must not be able to raise its caps, or to edit the tracks, by accident."""
    view = array.view()
    view.flags.writeable = False
    return view

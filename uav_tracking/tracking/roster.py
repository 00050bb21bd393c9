"""How the control unit keeps one track for each target, from what its leaders say of them."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from uav_tracking.models.groups import best_of_each
from uav_tracking.models.kinds import normalized_innovation
from uav_tracking.models.motion import at_step_time
from uav_tracking.tracking.gate import EXPECTED_STDS
from uav_tracking.tracking.matching import SAME_TARGET, neighbours, separation
from uav_tracking.tracking.track_filter import WAITING_STEPS, Filtered, TrackFilter
from uav_tracking.tracking.tracks import Estimates, Uplink, among

REPORT_AGREES = 4.0
"""The `separation` within which a track needs no mending by a report of it."""
REST_STEPS = 20
"""How long an ended track without a name is kept, in case a leader takes it up again."""


def with_reports(tracks: TrackFilter, uplinks: Sequence[Uplink]) -> TrackFilter:
    """The tracks that leaders report, in place of the control unit's own.

    A report already holds the leader's earlier reports, and under `joint` the other leaders' too.
    So it replaces a track and is never fused with it, which counts nothing twice. Of several
    reports of a track the tightest counts. Under `fused` it always replaces the track. Under
    another policy it is what a control unit with no losses would have, so it replaces only a track
    that is missing, wider or elsewhere.
    """
    if not (senders := [(each.reports, each.live.policy) for each in uplinks if each.reports]):
        return tracks
    reports = Estimates.joined(*(reports for reports, _ in senders))
    fused = np.concatenate([each.started & (policy == "fused") for each, policy in senders])
    tightest = best_of_each(reports.track, -reports.variance)
    reports, rows = reports[tightest], tracks.table.track.searchsorted(reports.track[tightest])
    if not (wanted := fused[tightest]).all():
        own = tracks.estimates()[rows]
        wanted |= ~own.started | (reports.variance < own.variance)
        wanted |= separation(reports, own) > REPORT_AGREES
    reports = reports[wanted]
    state = tracks.model.start(reports.mean, reports.covariance)
    if state.mean.shape[2] > (size := reports.dimensions):
        # It cruises on, and its velocity is as good as one step's manoeuvring leaves it.
        state.weight[:], state.mean[..., size:] = tracks.model.cruising, reports.velocity[:, None]
        manoeuvring = tracks.model.speed_squared / tracks.settings.manoeuvre_steps
        state.covariance[..., size:, size:] = manoeuvring * np.eye(size)
    return tracks.with_states(rows[wanted], state)


def restarted(
    tracks: TrackFilter, uplinks: Sequence[Uplink], rows: np.ndarray
) -> tuple[TrackFilter, np.ndarray]:
    """The tracks, and a mask of those that `rows` should update and not start anew.

    An unnamed track that a leader restarts goes on if it expects its readings: another leader or
    an earlier step was first, or its target is back.
    """
    table = tracks.table
    if not (restart := [each for uplink in uplinks for each in uplink.restart]):
        return tracks, table.started
    anew = among(table.track, restart)
    resumed = anew & _unnamed(tracks) & (table.started | (table.rest > 0))
    if resumed.any():
        own = tracks.estimates()
        rows = at_step_time(rows.compress(resumed[rows["target"]]), own.velocity)
        own = own[rows["target"]]
        off, _ = normalized_innovation(rows, own.mean, own.covariance, tracks.settings.range_model)
        resumed[rows["target"][np.abs(off) > EXPECTED_STDS]] = False
    return tracks.with_columns(started=table.started | resumed), table.started & ~anew | resumed


def weeded(
    tracks: TrackFilter,
    before: Filtered,
    uplinks: Sequence[Uplink],
    alive: Sequence[int],
    step: int,
) -> TrackFilter:
    """`tracks` less those that have ended, that double another, or that never began."""
    table, unnamed = tracks.table, _unnamed(tracks)
    if not unnamed.any() and not any(uplink.ended for uplink in uplinks):
        return tracks
    holders = table.holders.copy()
    for uplink in uplinks:
        holders[table.track.searchsorted(uplink.fed)] |= leader_bit(uplink.leader)
    holders, gone = released(table.track, holders, [(up.leader, up.ended) for up in uplinks], alive)
    started = table.started & ~gone
    rest = np.where(table.started & unnamed, REST_STEPS * gone, np.maximum(table.rest - 1, 0))
    new = started & unnamed & ~among(table.track, before.track[before.started])
    if new.any():
        gone |= _doubles(tracks.estimates(), started, new, holders)
    ended = set(table.track[gone].tolist())
    waiting = {
        each: kept
        for each, kept in tracks.waiting.items()
        if each not in ended and step - kept[-1][0] <= WAITING_STEPS
    }
    kept = ~gone & (started | ~unnamed | among(table.track, list(waiting))) | (rest > 0)
    kept[-1:] |= unnamed[-1:]  # The highest id stays, so that a new leader does not reuse it.
    table = replace(table, started=started & ~gone, holders=holders * ~gone, rest=rest)
    return replace(tracks, waiting=waiting, table=table if kept.all() else table[kept])


def _unnamed(tracks: TrackFilter) -> np.ndarray:
    return tracks.table.track >= tracks.settings.first_track


def released(
    track: np.ndarray,
    holders: np.ndarray,
    ends: Iterable[tuple[int, Sequence[int]]],
    alive: Sequence[int],
) -> tuple[np.ndarray, np.ndarray]:
    """The `holders` of each id once these leaders have ended these ids, and which ids are gone.

    An id is gone when a leader ends it and no other living leader holds it.
    """
    holders, ended = holders.copy(), np.zeros(len(track), bool)
    for leader, ids in ends:
        if ids:
            ended |= (own := among(track, ids))
            holders[own] &= ~leader_bit(leader)
    return holders, ended & (holders & sum({leader_bit(leader) for leader in alive}) == 0)


def _doubles(
    estimates: Estimates, started: np.ndarray, new: np.ndarray, holders: np.ndarray
) -> np.ndarray:
    """Which of the `new` tracks lie on an earlier one that only other leaders hold."""
    own, others = new.nonzero()[0], (started & (holders != 0)).nonzero()[0]
    pairs = neighbours(estimates[own], estimates[others])
    own, other, double = own[pairs.first], others[pairs.second], np.zeros(len(new), bool)
    same = (pairs.separation < SAME_TARGET) & (holders[own] & holders[other] == 0)
    double[own[same & ((other < own) | ~new[other])]] = True
    return double


def leader_bit(leader: int) -> int:
    """Leaders that share a bit may end each other's tracks, which are then started again."""
    return 1 << leader % 63

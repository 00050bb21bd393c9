"""What a packet's numbers count. Both ends work this out from the config that they share."""

import math
import zlib
from typing import NamedTuple

from uav_tracking.config.settings import RadioSettings
from uav_tracking.models.kinds import KINDS
from uav_tracking.models.measurements import RANGE

SHARED = (
    *("num_uavs", "num_leaders", "num_targets", "labelled", "associates", "link_signed"),
    *("step_period", "range_model", "estimator", "motion_model", "process_noise"),
    *("manoeuvre_steps", "area_width", "area_length", "uav_altitude", "target_height"),
    *("radar_range", "range_std", "bearing_std"),
)
"""The settings that change what a receiver makes of the bytes."""
LOOKAHEAD = 4
"""A velocity is sent as the distance that it covers in this many steps."""
DRIFT_PARTS = 16
"""A sensor's change of place in a step is counted in this many parts of a cell."""
TICKS = 32
"""A time offset is counted in this many parts of a step."""


class Scale(NamedTuple):
    """Of one kind of measurement."""

    std: float
    span: float
    middle: float = 0.0


class Units:
    def __init__(self, settings: RadioSettings) -> None:
        # The bytes mean the same under these two motion models, so the digest calls both imm.
        shared = " ".join(_text(getattr(settings, name)) for name in SHARED)
        self.dimensions = settings.dimensions
        shared += " 3" * (self.dimensions == 3)
        self.digest = zlib.crc32(shared.replace("adaptive", "imm").encode()) >> 20
        self.signed, self.period = settings.link_signed, settings.step_period
        self.num_leaders, self.num_sensors = settings.num_leaders, settings.num_uavs
        self.leader_bits = (settings.num_leaders - 1).bit_length()
        self.sensor_order = max((settings.num_uavs - 1).bit_length() - 1, 0)
        self.track_order = max((settings.num_targets - 1).bit_length() - 1, 0)
        runs = settings.num_leaders * (4 if settings.associates else 1)
        self.run = -(-settings.num_targets // runs)
        """Tracks are dealt out to the leaders in runs of this many ids, which are cheap to name."""
        self.window = math.ceil(round(1 / self.period, 9))
        """The most steps that begin within one second."""
        self.refresh_steps = max(int(round(2 / self.period, 9)), 1)
        """Each track is sent whole within this many steps."""
        self.stale_steps = 3 * self.refresh_steps + 10
        """A report older than this is forgotten."""

        area = settings.area_width, settings.area_length
        self.centre = area[0] / 2, area[1] / 2, settings.uav_altitude - settings.plane_height
        self.middle = (*self.centre[:2], settings.target_height)[: self.dimensions]
        """What reports count from. A sensor's place counts from the `centre`."""
        self.stride = math.sqrt(max(settings.process_noise * self.period, 1e-12))
        """How far a target is expected to move in a step, on each axis."""
        moves = settings.motion_model != "random_walk"
        spans = [size / self.stride for size in (*area, min(area) / 4)[: self.dimensions]]
        spans += [2 * LOOKAHEAD] * self.dimensions * moves
        self._spans = [round(4 * math.log2(span)) for span in spans]

        reach = max(settings.radar_range, 1e-3)
        squared = settings.range_model == "half_squared"
        # A sensor's place is good to the noise of a far range, and of a near bearing.
        self.range_cell = min(settings.range_std) / (reach if squared else 1)
        self.fix_cell = min(self.range_cell, min(settings.bearing_std) * reach / 10)
        angle, length = Scale(settings.bearing_std[0], 2 * math.pi), Scale(self.range_cell, reach)
        speed = length._replace(span=2 * LOOKAHEAD * self.stride / self.period)
        self.scales = {
            code: angle if kind.angular else speed if kind.rate else length
            for code, kind in KINDS.items()
        }
        span = reach**2 / 2 if squared else reach
        self.scales[RANGE] = Scale(settings.range_std[0], span, span / 2)
        orders = (_order(round(4 * math.log2(size / self.fix_cell))) for size in area)
        self.fix_orders = (*orders, 0, 6, 6)

    def first_track(self, leader: int) -> int:
        return leader * self.run

    def cell(self, exponent: float) -> float:
        return self.stride * 2 ** (exponent / 4)

    def cell_orders(self, exponent: int) -> list[int]:
        """Of the codes of a whole report: the position, then any velocity."""
        return [_order(span - exponent) for span in self._spans]

    def std(self, kind: int, code: int) -> float:
        """A measurement's noise, which is also the size of its value's cell."""
        return self.scales[kind].std * 2 ** (code / 4)

    def value_order(self, kind: int, code: int) -> int:
        std, span, _ = self.scales[kind]
        return _order(round(4 * math.log2(span / std)) - code)


def _order(quarters: int) -> int:
    """The order of code that suits a span of 2^(quarters/4) cells."""
    return max((quarters + 2) // 4, 0)


def _text(value: str | float | tuple[float, ...]) -> str:
    if isinstance(value, tuple):
        return ",".join(map(_text, value))
    return value if isinstance(value, str) else f"{value + 0:.9g}"

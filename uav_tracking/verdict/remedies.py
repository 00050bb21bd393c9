"""The words for sensors that disagree, and for what mends them."""

import math
from collections.abc import Sequence

from uav_tracking.config.parameters import Config
from uav_tracking.logs.calibration import sensor_items, sensor_values
from uav_tracking.tracking.audit.faults import (
    BANK,
    LENGTH,
    LIFT,
    PAN,
    PLANE,
    SCALE,
    TILT,
    TURN,
    Correction,
    Disagreement,
    X,
    Y,
    Z,
)

_OWN_ORIGIN = (
    " All poses must count from one origin: if each has its own, give each its NavSatFix on "
    "<sensor>/fix."
)
_ROTATIONS = {
    LIFT: ("tilt {} up", "tilt {} down"),
    TILT: ("tilt {} up", "tilt {} down"),
    PAN: ("swing {} to its left", "swing {} to its right"),
    BANK: ("roll {} clockwise, seen from behind,", "roll {} counter-clockwise, seen from behind,"),
}
"""For a positive angle, and for a negative one."""


def described(
    disagreement: Disagreement, config: Config, sensors: Sequence[str], has_fixes: bool
) -> str:
    corrections, distance = disagreement.corrections, _m(disagreement.distance)
    if heights := [each.terms[PLANE] for each in corrections if PLANE in each.terms]:
        height = round(config.target_height + heights[0], 2) + 0.0  # Never −0.
        return (
            f"The sensors disagree by about {distance}, but would agree on targets at another "
            f"height: set target_height:={height:g}, or check the "
            "sensors' own heights."
        )
    names = [sensors[each.sensor] for each in corrections]
    remedies = "; or else ".join(remedy(each, config, sensors) for each in corrections)
    if len(names) == 1:
        said = f"Sensor {names[0]} disagrees with the others by about {distance}"
    else:
        said = f"Sensors {' and '.join(names)} disagree by about {distance}"
        said += ", and either may be the one that is off"
    moved = any(each.terms.keys() & {X, Z} for each in corrections)
    origin = moved and config.sensors and (config.origin or not has_fixes)
    return f"{said}: {remedies}.{_OWN_ORIGIN if origin else ''}"


def remedy(correction: Correction, config: Config, sensors: Sequence[str]) -> str:
    """In the words of a log's parameters and columns, or of an outside sensor's pose."""
    terms, name, said = correction.terms, sensors[correction.sensor], []

    def now(parameter: str, usual: float) -> float:
        return float(sensor_values(getattr(config, parameter), [name], usual)[0])

    def setting(parameter: str, value: float) -> str:
        (item,) = sensor_items({name: float(f"{value:.4g}")})
        others = (
            i for i in getattr(config, parameter) if not i.startswith(item.split("=")[0] + "=")
        )
        return f"set {parameter}:={','.join((*others, item))}"

    axes = ((X, "x"), (Y, "y"), (Z, "z"))
    if moves := [f"{_m(terms[term], '+')} in {axis}" for term, axis in axes if term in terms]:
        where = "pose" if config.sensors else "position in the log"
        said.append(f"move the {where} of {name} by {' and '.join(moves)}")
    if TURN in terms:
        turn = math.remainder(terms[TURN], math.tau)
        said.append(f"turn the yaw of {name} by {math.degrees(turn):+.1f}° ({turn:+.3f} rad)")
        if not config.sensors:
            said[-1] += f", that is, {setting('bearing_offset', now('bearing_offset', 0) - turn)}"
    for term, (positive, negative) in _ROTATIONS.items():
        if angle := terms.get(term):
            whose = f"the {'pose' if config.sensors or term != LIFT else 'elevations'} of {name}"
            said.append((positive if angle > 0 else negative).format(whose))
            said[-1] += f" by {math.degrees(abs(angle)):.1f}° ({abs(angle):.3f} rad)"
    scale = now("range_scale", 1) / math.exp(terms.get(SCALE, 0))
    if SCALE in terms:
        said.append(f"multiply the ranges of {name} by {math.exp(terms[SCALE]):.3f}")
        said[-1] += "" if config.sensors else f", that is, {setting('range_scale', scale)}"
    if LENGTH in terms:
        offset = now("range_offset", 0) - terms[LENGTH] * scale
        said.append(f"add {_m(terms[LENGTH], '+')} to the ranges of {name}")
        said[-1] += "" if config.sensors else f", that is, {setting('range_offset', offset)}"
    return ", and ".join(said)


def _m(length: float, sign: str = "") -> str:
    return f"{length:{sign}.{1 if abs(length) >= 1 else 2}f} m"

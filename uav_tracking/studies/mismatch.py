"""Find out how a sender's config differs. Its packets hold only a short digest of it."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from uav_tracking.config.files import read_config
from uav_tracking.config.parameters import Config, make_config
from uav_tracking.config.schema import as_text, parameters
from uav_tracking.config.shipped import shipped
from uav_tracking.errors import InputError, RunError
from uav_tracking.link.frames import Framing
from uav_tracking.link.packet import decode
from uav_tracking.link.units import SHARED, Units

Layers = Sequence[Mapping[str, Any]]
SETTINGS = tuple(
    name
    for shared in ("sensors", "dimensions", *SHARED)
    for name in (("clutter_rate", "target_lifetime") if shared == "associates" else (shared,))
)
"""The parameters that go into the digest."""
_ROUND = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.25, 0.3, 0.5, 1, 2)
_OFTEN_SET = ("step_period", "process_noise", "range_std", "bearing_std")


def explain(layers: Layers, framing: Framing, frame: bytes) -> str:
    """Which change to the station's `layers` would let it read a sync that it refused.

    Only likely changes are tried, as one in 4,096 fits the digest by chance.
    """
    needs = f"Both ends need the same {', '.join(SETTINGS)}"
    for change, changed in _changes(layers):
        with contextlib.suppress(InputError, ValueError):
            decode(framing.bits(frame), Units(make_config(*changed)))
            return f"It probably has {change}. {needs}"
    return needs


def _changes(layers: Layers) -> Iterator[tuple[str, Layers]]:
    for count in range(1, 9):
        names = [f"sensor_{index}" for index in range(count)]
        wording = f"sensors:= with {count} name{'s' * (count > 1)}"
        yield wording, [*layers, {"sensors": names}]
        yield f"{wording}, and num_leaders:=1", [*layers, {"sensors": names, "num_leaders": 1}]
    for name in SETTINGS:
        if any(name in layer for layer in layers):
            rest = [{key: own[key] for key in own if key != name} for own in layers]
            yield f"the default {name}", rest
    with contextlib.suppress(RunError):
        for path in sorted(shipped("config").glob("*.yaml")):
            with contextlib.suppress(InputError):
                yield f"--config {path.stem}", [read_config(path.stem, Config), *layers[-1:]]
    for name in SETTINGS:
        declared = parameters(Config)[name]
        values = {bool: (True, False), int: (*range(1, 13), 20, 50), str: declared.choices}
        for value in _ROUND if name in _OFTEN_SET else values.get(type(declared.default), ()):
            yield f"{name}:={as_text(value)}", [*layers, {name: value}]

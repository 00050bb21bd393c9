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
_ROUND = [digit * 10.0**power for power in range(-3, 4) for digit in (1, 2, 3, 5)]


def explain(layers: Layers, framing: Framing, frame: bytes) -> str:
    """Which change to the station's `layers` would let it read a sync that it refused.

    The likely changes are tried first, as one in 4,096 fits the digest by chance.
    """
    needs = f"Both ends need the same {', '.join(SETTINGS)}"
    for change, changed in _changes(layers):
        with contextlib.suppress(InputError, ValueError):
            decode(framing.bits(frame), Units(make_config(*changed)))
            return f"It seems to have {change}. {needs}"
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
            yield f"been given no {name}", rest
    with contextlib.suppress(RunError):
        for path in sorted(shipped("config").glob("*.yaml")):
            with contextlib.suppress(InputError):
                yield f"--config {path.stem}", [read_config(path.stem, Config), *layers[-1:]]
    for name in SETTINGS:
        declared = parameters(Config)[name]
        values = {bool: (True, False), int: (*range(1, 21), 30, 50, 100), str: declared.choices}
        for value in values.get(type(declared.default), _ROUND) if name != "sensors" else ():
            yield f"{name}:={as_text(value)}", [*layers, {name: value}]

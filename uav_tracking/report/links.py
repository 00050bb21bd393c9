"""How each sender's radio did over a whole flight."""

import dataclasses
from collections.abc import Iterator, Mapping

from uav_tracking.results import Row
from uav_tracking.scoring.metrics import LinkHealth


@dataclasses.dataclass
class _Link:
    name: str
    steps: int = 0
    rate: float = 0.0
    loss: float = 0.0
    silence: float = 0.0


class Links:
    """Means over the steps at which a sender was known, and its longest silence."""

    def __init__(self) -> None:
        self._links: dict[int, _Link] = {}

    def add(self, links: Mapping[int, LinkHealth]) -> None:
        for leader, now in links.items():
            link = self._links.setdefault(leader, _Link(now.name))
            link.steps += 1
            link.rate += (now.rate - link.rate) / link.steps
            link.loss += (now.loss - link.loss) / link.steps
            link.silence = max(link.silence, now.silence)

    def name(self, leader: int) -> str:
        return self._links[leader].name if leader in self._links else f"leader_{leader}"

    def rows(self) -> Iterator[Row]:
        for _, link in sorted(self._links.items()):
            figures = {"bits_per_second": link.rate, "loss": link.loss}
            yield {"link": link.name, **figures, "longest_silence": link.silence}

"""Before the first step: who must be there, who is, and whether another swarm has the place."""

from collections.abc import Iterable
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticArray

from uav_tracking.errors import RunError
from uav_tracking.messages import topics
from uav_tracking.ros.nodes.base import NODE, STEP, WAITING_FOR, brief

LISTENERS = frozenset((topics.RECORDER, topics.VISUALIZER))
LOOK_AROUND = 0.7
"""Seconds for which a world looks for another before it speaks, so as not to disturb that one."""
SECOND_LOOK = 2.5
"""Seconds that the roll call lasts at least, if a node has served another world, which may be alive
but not yet discovered."""
TAKEN = "another swarm is running here: stop it, or use another namespace or ROS_DOMAIN_ID"


class Answer(NamedTuple):
    """What a node says of itself on `diagnostics`."""

    role: str
    node: str
    waiting_for: str
    step: int


def read_answers(message: DiagnosticArray) -> list[Answer]:
    """The answers of the swarm's own nodes. Other programs share this topic."""
    answers = []
    for status in message.status:
        values = {pair.key: pair.value for pair in status.values}
        if WAITING_FOR in values and STEP in values:
            node = values.get(NODE, status.name)
            answers.append(Answer(status.name, node, values[WAITING_FOR], int(values[STEP])))
    return answers


class RollCall:
    def __init__(self, roles: Iterable[str], now: float) -> None:
        self.roll = {role: role for role in roles}
        """The name of the node in each role. A listener that is there in time joins it."""
        self.earliest = now + LOOK_AROUND
        self._waiting_for: dict[str, str] = {}
        self._veterans: dict[str, int] = {}  # The step that each was at when first heard.

    def hear(self, answer: Answer, now: float) -> None:
        if answer.role not in self.roll and answer.role not in LISTENERS:
            return
        if self.roll.get(answer.role) != answer.node:
            self.roll[answer.role] = answer.node
            self._waiting_for.clear()  # The others must look for it, and answer anew.
        self._waiting_for[answer.role] = answer.waiting_for
        if answer.step >= 0:
            if not self._veterans:
                self.earliest = now + SECOND_LOOK
            if answer.step > self._veterans.setdefault(answer.role, answer.step) + 1:
                raise RunError(TAKEN)

    def missing(self) -> str:
        """Who is not ready, in words; empty once all are."""
        if absent := self.roll.keys() - self._waiting_for.keys():
            return brief(absent)
        if unready := {role for role, lacks in self._waiting_for.items() if lacks}:
            return f"{brief(unready)} ({min(unready)} lacks {self._waiting_for[min(unready)]})"
        return ""

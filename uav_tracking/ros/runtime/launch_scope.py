"""Which launch arguments are meant for our launch file.

Launch keeps the arguments of all files in one dictionary, and tells an included file neither that
it is included nor with what. But it visits actions recursively, so the stack shows both.
Launch does not promise that, so a stack of any other shape stops the start.
"""

import inspect
from collections.abc import Collection
from typing import Any

from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch.utilities import normalize_to_list_of_substitutions, perform_substitutions

from uav_tracking.errors import RunError

_OF_LAUNCH = ("launch-prefix", "launch-prefix-filter", "sigterm_timeout", "sigkill_timeout")


def own_arguments(
    context: LaunchContext, description: LaunchDescription, declared: Collection[str]
) -> tuple[dict[str, str], bool]:
    """The arguments for our `description`, and whether another file includes it.

    They are those of the include, and those on the command line that no outer file declares.
    """
    visiting = _actions_being_visited()
    if description not in visiting:
        raise RunError(
            "this version of launch does not show which arguments are meant for uav_tracking: "
            "use the uav-tracking command, or start the nodes with Node actions"
        )
    includes = [each for each in visiting if isinstance(each, IncludeLaunchDescription)]
    given = context.launch_configurations
    if not includes:  # A program has given our description to a launch service itself.
        return {name: given[name] for name in declared if name in given}, True
    taken = {
        action.name
        for outer in visiting[visiting.index(includes[0]) :]
        if isinstance(outer, LaunchDescription)
        for action in outer.entities
        if isinstance(action, DeclareLaunchArgument)
    }
    names = {word.partition(":=")[0] for word in context.argv} & set(declared) - taken
    for name, _ in includes[0].launch_arguments:
        names.add(perform_substitutions(context, normalize_to_list_of_substitutions(name)))
    ours = {name: given[name] for name in sorted(names - set(_OF_LAUNCH)) if name in given}
    return ours, len(includes) > 1


def _actions_being_visited() -> list[Any]:
    """From the innermost outwards."""
    actions, frame = [], inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name == "visit_all_entities_and_collect_futures":
            actions.append(frame.f_locals.get("entity"))
    return actions

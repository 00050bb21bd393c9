"""The two failures that a user is told about in one line."""


class InputError(ValueError):
    """A bad argument, parameter or file. Commands exit with status 2."""


class RunError(RuntimeError):
    """A failure while running. Commands exit with status 1."""

"""Errors whose message is meant for the user, who sees it on one line with no traceback."""


class InputError(ValueError):
    """The usage, the configuration or the input is wrong. The command exits with status 2."""


class FatalError(RuntimeError):
    """Something other than the user's input has failed, such as a full disk. The command exits with status 1."""

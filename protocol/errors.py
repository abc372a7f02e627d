"""The errors that users see, by whose fault they are."""


class InputError(ValueError):
    """A flag, file or argument is wrong. The command line exits with status 2."""


class RunError(RuntimeError):
    """A run could not be finished. The command line exits with status 1."""


class MessageError(Exception):
    """A peer sent bytes that are not a valid message."""

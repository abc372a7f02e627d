from protocol.errors import InputError


def command() -> None:
    """Not available yet."""
    raise InputError("reproduce is not available yet")

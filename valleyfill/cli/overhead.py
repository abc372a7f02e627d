from protocol.errors import InputError


def command() -> None:
    """Not available yet."""
    raise InputError("overhead is not available yet")

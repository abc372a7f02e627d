from protocol.errors import InputError


def command() -> None:
    """Not available yet."""
    raise InputError("compare is not available yet")

from pathlib import Path
from typing import Annotated

from valleyfill.settings.flags import Argument, Option


def command(
    file: Annotated[Path, Argument(help="What --record wrote.")],
    round: Annotated[int | None, Option(metavar="K", help="Only this round's.")] = None,
    full: Annotated[bool, Option(help="Do not shorten long values.")] = False,
) -> None:
    """Print a record of messages, a line for each."""
    from valleyfill.cli.transcript import transcript

    for line in transcript(file, round, full):
        print(line)

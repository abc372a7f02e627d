"""`valleyfill reproduce`."""

from typing import Annotated, Any

import typer

from valleyfill.cli.options import with_flags
from valleyfill.studies.settings import Seeds, StudyOutput


@with_flags(StudyOutput)
def command(
    seed: Annotated[int, typer.Option(metavar="S", help="The first seed.")] = 0,
    seeds: Seeds = 10,
    **flags: Any,
) -> None:
    """Run the paper's case study, check its claims, and redraw its Figures 4 to 7."""
    from valleyfill.studies.reproduction import STUDY, reproduce

    STUDY.present(StudyOutput(**flags), lambda log: reproduce(range(seed, seed + seeds), log))

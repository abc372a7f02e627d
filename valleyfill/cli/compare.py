"""`valleyfill compare`."""

from typing import Annotated, Any

import typer

from valleyfill.cli.options import with_flags
from valleyfill.studies.settings import NOT_FOR_STUDIES, Seeds, StudySettings, values_of


@with_flags(StudySettings, without=NOT_FOR_STUDIES)
def command(
    methods: Annotated[
        str | None,
        typer.Option(metavar="NAME,…", help="As for `run --method` (all the built-in ones)."),
    ] = None,
    seeds: Seeds = 3,
    **flags: Any,
) -> None:
    """Run several methods on one scenario: peak, gap, rounds, messages, bytes and seconds."""
    settings = StudySettings(**flags)
    names = None if methods is None else values_of("methods", methods, str)
    from valleyfill.studies.comparison import STUDY, compare

    STUDY.present(settings, lambda log: compare(settings, names, seeds, log))

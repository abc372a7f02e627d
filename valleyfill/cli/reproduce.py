"""`valleyfill reproduce`."""

from functools import partial
from typing import Annotated, Any

from valleyfill.cli.options import with_flags
from valleyfill.settings.flags import Option
from valleyfill.settings.paths import input_files
from valleyfill.studies.settings import StudyOutput
from valleyfill.support.printing import say


@with_flags(StudyOutput)
def command(
    seed: Annotated[int, Option(metavar="S", help="The first seed.")] = 0,
    seeds: Annotated[int, Option(metavar="N", help="How many seeds, from --seed on.")] = 10,
    **flags: Any,
) -> None:
    """Run the paper's case study, check its claims, and redraw its Figures 4 to 7."""
    from valleyfill.studies.reproduction import STUDY, reproduce

    output = StudyOutput(**flags)
    STUDY.run(output, input_files(output), partial(reproduce, seed, seeds), say)

"""`valleyfill compare`."""

from typing import Annotated, Any

from valleyfill.cli.method_list import methods_in
from valleyfill.cli.options import with_flags
from valleyfill.settings.flags import Option
from valleyfill.settings.output import OF_ONE_RUN
from valleyfill.studies.settings import Seeds, StudySettings, seed_count, split_varied
from valleyfill.support.printing import say


@with_flags(StudySettings, without=("method", *OF_ONE_RUN))
def command(
    methods: Annotated[
        str | None,
        Option(metavar="NAME,…", help="As for `run --method` (the built-in ones that suit)."),
    ] = None,
    seeds: Seeds = None,
    **flags: Any,
) -> None:
    """Run several methods on the same scenarios: peak, gap, rounds, messages, bytes and seconds.

    Any flag with a value takes a list, and the lists are run in every combination. Where a comma
    can be a part of one value, as in --mix or a header, put ; between the values.

    valleyfill compare --methods paper,fast --evs 100,500 --out comparison
    """
    settings, vary = split_varied(flags)
    names = None if methods is None else methods_in(methods)
    from valleyfill.studies.comparison import compare

    compare(settings, names, vary, seed_count(seeds, vary), say)

"""`valleyfill overhead`."""

from typing import Annotated, Any

from valleyfill.cli.method_list import methods_in
from valleyfill.cli.options import SWEEPS, with_flags
from valleyfill.settings.flags import Option
from valleyfill.settings.output import OF_ONE_RUN
from valleyfill.studies.settings import Seeds, StudySettings, seed_count, split_varied
from valleyfill.support.printing import say

_LISTS = {
    "evs": "1000,100,300",
    "messages": "process,agent",
    "profiles": "compact,dense",
    "processes": "2,1,4,8,16",
    "loss": "0,0.1,0.2",
    "precision": "float64",
    "update_share": "1",
}


@with_flags(StudySettings, without=("method", *OF_ONE_RUN), swept=_LISTS)
def command(
    methods: Annotated[
        str,
        Option(metavar="NAME,…", help="Each goes through every sweep.", group=SWEEPS),
    ] = "paper,fast",
    seeds: Seeds = None,
    **flags: Any,
) -> None:
    """Measure messages, bytes and time as the fleet, the encoding and the network change.

    Any flag with a value takes a list, and the first value of each list makes the reference run.
    Fleet sizes, messages and profiles are run in every combination. The other lists vary the
    reference one at a time.
    """
    settings, vary = split_varied(flags)
    masks, inexact = (getattr(settings, name) or name in vary for name in ("private", "uplink"))
    for name, has_one_form in (("messages", masks), ("profiles", masks or inexact)):
        if has_one_form and ",".join(vary[name]) == _LISTS[name]:
            vary[name] = vary[name][:1]
    names = methods_in(methods)
    from valleyfill.studies.overhead import overhead

    overhead(settings, names, vary, seed_count(seeds, vary), say)

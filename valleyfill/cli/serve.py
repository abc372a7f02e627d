from typing import Annotated, Any

from valleyfill.cli.options import with_flags
from valleyfill.settings import ServeSettings
from valleyfill.settings.flags import Option


@with_flags(ServeSettings)
def command(
    evs: Annotated[int | None, Option(metavar="N", help="How many vehicles to wait for.")] = None,
    **flags: Any,
) -> None:
    """Run only the coordinator, for agents that are started elsewhere. Not for `central`.

    valleyfill serve --evs 2000 --method fast --out run
    valleyfill serve --evs 2000 --keys keys --bind tcp://0.0.0.0:5555
    """
    from valleyfill.remote.ends import serve
    from valleyfill.results.views.terminal import show

    result = serve(evs=evs, **flags)
    if not flags.get("json"):
        show(result._data)

from typing import Any

from valleyfill.cli.options import with_flags
from valleyfill.settings import AgentSettings


@with_flags(AgentSettings)
def command(**flags: Any) -> None:
    """Host a fleet for a coordinator that `valleyfill serve` runs.

    The horizon, and the seed unless one is given, come from the coordinator.

    valleyfill agent --fleet sessions.csv
    valleyfill agent --key keys/agent.key_secret --connect tcp://HOST:5555
    """
    from valleyfill.remote.ends import host

    raise SystemExit(host(**flags))

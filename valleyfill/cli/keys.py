from pathlib import Path
from typing import Annotated

from valleyfill.settings.flags import Argument, Option


def command(
    names: Annotated[
        list[str] | None,
        Argument(metavar="[NAME ...]", help="A name for each agent's key (agent)."),
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="The folder of keys.")] = Path("keys"),
) -> None:
    """Make keys for a coordinator and its agents, or add agents' keys to a folder."""
    from valleyfill.remote.keys import make_keys

    names = names or ["agent"]
    print(f"Made keys in {out} for {', '.join(make_keys(out, names))}.")
    print(f"  coordinator: valleyfill serve --keys {out} --bind tcp://0.0.0.0:5555 ...")
    print(f"  agent:       valleyfill agent --key {out / names[0]}.key_secret --connect ...")
    print("An agent needs its own secret key and coordinator.key, and no other file.")

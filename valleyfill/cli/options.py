"""Command-line options from the declarations of settings."""

import inspect
import re
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any

import click

from valleyfill.cli.values import values_of
from valleyfill.settings import OutputSettings
from valleyfill.settings.config import read_config, with_config
from valleyfill.settings.flags import Argument, Flag, Option, Settings, Several, declared, spelled
from valleyfill.settings.groups import IN_ORDER

Command = Callable[..., None]
_BY_NAME = inspect.Parameter.KEYWORD_ONLY
SWEEPS = "Sweeps"
RunFolder = Annotated[Path, Argument(metavar="DIR", help="The results of a run.")]
OtherFolder = Annotated[
    Path | None, Option(metavar="DIR", help="Where to write, if not beside the results.")
]


def with_flags(
    settings: type[Settings], without: Collection[str] = (), swept: Mapping[str, str] | None = None
) -> Callable[[Command], Command]:
    """Give a command's `**flags` an option for each setting. It receives only those given.

    Those of `--config` count as given, and it may also set the command's own options.
    Where the settings take lists, a list arrives as `Several`. `swept` has default lists, and
    those settings always arrive so.
    """
    lists = swept or {}

    def decorate(command: Command) -> Command:
        signature = inspect.signature(command)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        taken = {*without, *(parameter.name for parameter in own)}
        entries = [e for e in fields(settings) if e.name not in taken]
        entries = [e for e in entries if not e.metadata["flag"].python_only]
        entries.sort(key=lambda entry: IN_ORDER.index(entry.metadata["flag"].group))
        entries.sort(key=lambda entry: [*lists, entry.name].index(entry.name))  # these first
        own_names = [parameter.name for parameter in own]
        listable = _listable(settings)

        def read(context: click.Context, path: str | None) -> str | None:
            if path is not None:
                config = read_config(path, settings, own_names, without)
                context.meta["config"], context.default_map = config, config.options
            return path

        options = [
            _option(
                e.name,
                lists.get(e.name, e.default),
                e.metadata["flag"],
                read if e.name == "config" else None,
                as_text=e.name in listable,
                panel=SWEEPS if e.name in lists else None,
            )
            for e in entries
        ]
        options.append(inspect.Parameter("context", _BY_NAME, annotation=click.Context))

        def call(context: click.Context, **values: Any) -> None:
            given = {k: v for k, v in values.items() if k in taken or v is not None}
            for name in listable.keys() & given.keys() - taken:
                several = values_of(name, given[name], listable[name])
                given[name] = several if len(several) > 1 else several[0]
            if (config := context.meta.get("config")) is not None:
                for warning in config.warnings:
                    print(f"warning: {warning}", file=sys.stderr)
                given |= with_config(settings, given | {"config": config})
            context.ensure_object(dict).update(given)
            command(**_with_lists(given, lists, listable))

        call.__doc__ = command.__doc__
        call.__signature__ = signature.replace(parameters=[*own, *options])  # type: ignore[attr-defined]
        return call

    return decorate


def _listable(settings: type[Settings]) -> dict[str, Flag]:
    """The flags that take a list. A switch has no value, and a repeated flag is a list already."""
    flags = declared(settings).items() if settings.takes_lists else ()
    output = declared(OutputSettings)
    return {name: f for name, f in flags if name not in output and f.kind not in (bool, list)}


def _with_lists(
    given: dict[str, Any], lists: Mapping[str, str], flags: Mapping[str, Flag]
) -> dict[str, Any]:
    """The settings that have default lists, in their order, and then the others in theirs."""
    chosen = {name: values_of(name, text, flags[name]) for name, text in lists.items()}
    for name in [name for name in (*flags, *given) if name in given]:
        one = name in lists and not isinstance(given[name], Several)
        chosen[name] = Several([given[name]]) if one else given[name]
    return chosen


def _option(
    name: str, default: Any, flag: Flag, first: Any, as_text: bool, panel: str | None
) -> inspect.Parameter:
    """`first` is called with the value before any other option is read."""
    spelling = spelled(name)
    if flag.kind is bool:
        spelling += f"/--no-{spelling[2:]}"
    shown = f"{default:g}" if isinstance(default, float) else str(default)
    metavar = "|".join(flag.choices) or flag.metavar
    help = flag.help if default is None or flag.kind is bool else f"{flag.help[:-1]} ({shown})."
    if panel is not None:  # the list is the default, and not what the help has in brackets
        help, metavar = re.sub(r" \([^()]*\)", "", flag.help)[:-1] + f" ({shown}).", f"{metavar},…"
    option = Option(
        spelling=spelling,
        help=help,
        metavar=metavar,
        on_by_default=default is True,
        first=first,
        group=panel or flag.group,
    )
    kind: Any = str if as_text else list[str] if flag.kind is list else flag.kind
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(name, _BY_NAME, default=None, annotation=annotation)

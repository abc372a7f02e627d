"""`-h`, which fits one screen, and `--help`, which has every flag. Nothing in them is cut."""

import inspect
import shutil
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

from valleyfill.cli.parsing import Declared, Parser
from valleyfill.settings.flags import Argument
from valleyfill.settings.groups import ESSENTIAL, IN_ORDER

_WIDEST = 100
_FLAG_COLUMN = 31  # a longer flag has its text on the next line
_FEW = 12  # a command with no more flags than this shows them all


def help_text(
    name: str, command: Parser, full: bool, others: Mapping[str, Callable[[], Any]]
) -> str:
    """`others` gives the function of each command that is to be named."""
    width = max(60, min(shutil.get_terminal_size().columns, _WIDEST))
    paragraphs = inspect.cleandoc(command.help or "").split("\n\n")
    examples = paragraphs.pop().split("\n") if paragraphs[-1].startswith("valleyfill ") else []
    arguments = [each for each in command.declared if isinstance(each.option, Argument)]
    options = [each for each in command.declared if each not in arguments]
    full = full or (len(options) <= _FEW and not others)

    usage = ["valleyfill", "[COMMAND]" if others else name, *map(_metavar, arguments), "[FLAGS]"]
    lines = [f"Usage: {' '.join(usage)}"]
    for paragraph in paragraphs if full else paragraphs[:1]:
        lines += [*[""] * full, *_wrapped(" ".join(paragraph.split()), width)]
    if others and full:
        rows = [(each, _first_line(function())) for each, function in others.items()]
        lines += ["", "Commands (run, if none is given; each has its own -h):"]
        lines += _columns([*rows, ("--version", "Name the release.")], width)
    if arguments:
        rows = [(_metavar(each), each.option.help) for each in arguments]
        lines += ["", *_columns(rows, width)]
    lines += _all_flags(options, width) if full else ["", *_columns(_essential(options), width)]
    if examples:
        lines += ["", "Examples:", *(f"  {example}" for example in examples)]
    if not full:
        if others:
            lines += ["", *_wrapped(f"Commands: {', '.join(others)}.", width)]
        lines += [*[""] * (not others), f"--help lists all {len(options)} flags."]
    return "\n".join(lines)


def _all_flags(options: list[Declared], width: int) -> list[str]:
    groups: dict[str, list[tuple[str, str]]] = {}
    for each in options:
        row = (_spelling(each), _described(each))
        groups.setdefault(each.option.group or "Flags", []).append(row)
    groups["Help"] = [("-h", "The flags that most runs need."), ("--help", "All of them.")]
    if len(options) <= _FEW:
        groups["Help"] = [("-h, --help", "Show this text.")]
    lines = []
    for group, rows in groups.items():
        lines += ["", f"{group}:", *_columns(rows, width)]
    if any(option.name == "config" for option in options):
        note = "Defaults are in brackets. --no-NAME turns off a switch that --config has set."
        lines += ["", *_wrapped(note, width)]
    return lines


def _essential(options: list[Declared]) -> list[tuple[str, str]]:
    """The command's own options, and then the settings that most runs need."""
    own = [each for each in options if each.option.group not in IN_ORDER]
    settings = {each.name: each for each in options if each not in own}
    return [
        *((_spelling(each), _described(each)) for each in own),
        *((_spelling(settings[n]), f"{text}.") for n, text in ESSENTIAL.items() if n in settings),
    ]


def _spelling(flag: Declared) -> str:
    if flag.kind is not bool:
        return f"{flag.spelling} {_metavar(flag)}"
    return ", ".join(flag.spelling.split("/")[: 1 + flag.option.on_by_default])


def _metavar(parameter: Declared) -> str:
    if parameter.name == "goal":  # the registry needs numpy, which `-h` does without
        from valleyfill.broker.problem.goals import GOALS

        return "|".join(GOALS)
    return parameter.option.metavar or parameter.name.upper()


def _described(flag: Declared) -> str:
    text = flag.option.help
    if flag.required:
        return f"{text[:-1]} (required)."
    if flag.kind is bool or flag.default is None:
        return text
    default = f"{flag.default:g}" if isinstance(flag.default, float) else flag.default
    return f"{text[:-1]} ({default})."


def _first_line(function: Any) -> str:
    return (inspect.getdoc(function) or "").partition("\n")[0]


def _columns(rows: list[tuple[str, str]], width: int) -> list[str]:
    column = max((len(left) for left, _ in rows if len(left) <= _FLAG_COLUMN), default=0) + 4
    lines = []
    for left, text in rows:
        wrapped = [" " * column + line for line in _wrapped(text, width - column)]
        first = wrapped.pop(0)[column:] if wrapped and len(left) <= _FLAG_COLUMN else ""
        lines += [f"  {left:{column - 2}}{first}".rstrip(), *wrapped]
    return lines


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width - 1, break_on_hyphens=False, break_long_words=False)

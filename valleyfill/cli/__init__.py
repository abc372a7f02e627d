"""The command line. Each command is a module here with a function `command`."""

import gc
import json
import os
import signal
import sys
from functools import partial
from importlib import import_module
from itertools import takewhile
from typing import Any, NoReturn

from valleyfill.engines.threads import ONE_THREAD
from valleyfill.protocol.errors import InputError, RunError
from valleyfill.support.printing import guard_standard_streams, say
from valleyfill.version import VERSION

COMMANDS = (
    *("run", "compare", "reproduce", "overhead", "report", "export"),
    *("serve", "agent", "aggregate", "keys", "check-agent", "messages"),
)


def main() -> NoReturn:
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Loading numba makes some hundred thousand objects and no garbage worth looking for.
    gc.set_threshold(200_000)
    guard_standard_streams()
    arguments = sys.argv[1:]
    status, problem = 0, None
    given: dict[str, Any] = {}
    try:
        _dispatch(arguments, given)
    except SystemExit as ended:
        status = ended.code if isinstance(ended.code, int) else int(ended.code is not None)
    except InputError as error:
        status, problem = 2, str(error)
    except RunError as error:
        status, problem = 1, str(error)
    except MemoryError:
        status, problem = 1, "out of memory: use fewer vehicles, slots or processes"
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        status = 1
    except KeyboardInterrupt:
        status = 130
    if status == 130:
        problem = "interrupted"
    if problem is not None:
        as_json = "--log-format json" in " ".join(arguments).replace("=", " ")
        as_json |= given.get("log_format") == "json"
        line = json.dumps({"level": "error", "event": problem}) if as_json else f"error: {problem}"
        print(line, file=sys.stderr)
    gc.freeze()  # spares the interpreter a last walk through all of numba
    sys.exit(status)


def _dispatch(arguments: list[str], given: dict[str, Any] | None = None) -> None:
    """`given` receives the command's settings, once they have been read."""
    if arguments == ["--version"]:
        print(f"valleyfill {VERSION}")
        return
    overview = arguments[:1] in (["--help"], ["-h"])
    if not arguments or arguments[0].startswith("-"):
        arguments = ["run", *arguments]
    if arguments[0] not in COMMANDS:
        raise InputError(f"there is no command {arguments[0]!r}; there are {', '.join(COMMANDS)}")
    name, *rest = arguments
    if asked := {"--help", "-h"} & set(takewhile(lambda word: word != "--", rest)):
        from valleyfill.cli.help import help_text

        others = {each: partial(_function, each) for each in COMMANDS} if overview else {}
        say(help_text(name, _command(name), "--help" in asked, others))
        sys.exit(0)
    _command(name).run(rest, given)


def _function(name: str) -> Any:
    return import_module(f"{__name__}.{name.replace('-', '_')}").command


def _command(name: str) -> Any:
    from valleyfill.cli.parsing import Parser

    return Parser(name, _function(name))

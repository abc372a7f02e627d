"""A command's parser, made from the annotations of its function."""

import inspect
from collections.abc import Callable
from types import NoneType, UnionType
from typing import Any, NamedTuple, get_args, get_origin

import click

from valleyfill.cli.values import number_of
from valleyfill.protocol.errors import InputError
from valleyfill.settings.flags import Argument, Flag, Option, checked, spelled


class Declared(NamedTuple):
    name: str
    kind: type
    option: Option
    required: bool
    default: Any

    @classmethod
    def of(cls, parameter: inspect.Parameter) -> "Declared":
        stated, option = get_args(parameter.annotation)
        kinds = get_args(stated) if get_origin(stated) is UnionType else (stated,)
        (kind,) = (each for each in kinds if each is not NoneType)
        required = parameter.default is parameter.empty
        default = None if required else parameter.default
        return cls(parameter.name, get_origin(kind) or kind, option, required, default)

    @property
    def spelling(self) -> str:
        return self.option.spelling or spelled(self.name)

    def for_click(self) -> click.Parameter:
        name, kind, option, required, _ = self
        if isinstance(option, Argument):
            count = -1 if kind is list else 1
            return click.Argument([name], required=required, nargs=count, metavar=option.metavar)
        if kind is bool:
            return click.Option([self.spelling, name], is_flag=True, default=None)
        if (first := option.first) is not None:
            return click.Option(
                [self.spelling, name], is_eager=True, callback=lambda c, _, given: first(c, given)
            )
        return click.Option([self.spelling, name], required=required, multiple=kind is list)

    def value(self, given: Any) -> Any:
        """Numbers are read here, so that an error is in our own words."""
        if given is None or given == ():
            return self.default
        if self.kind in (int, float):
            flag = Flag("", "", self.kind, least=self.option.least)
            return checked(spelled(self.name), number_of(self.name, given, self.kind), flag)
        return self.kind(given)


class Parser(click.Command):
    """A parameter named `context` gets click's."""

    def __init__(self, name: str, function: Callable[..., None]) -> None:
        self._function = function
        parameters = dict(inspect.signature(function).parameters)
        self._wants_context = parameters.pop("context", None) is not None
        self.declared = list(map(Declared.of, parameters.values()))
        params = [each.for_click() for each in self.declared]
        super().__init__(name, params=params, help=function.__doc__, add_help_option=False)

    def run(self, arguments: list[str], given: dict[str, Any] | None = None) -> None:
        """`given` receives the command's settings, once they have been read."""
        try:
            context = self.make_context(f"valleyfill {self.name}", list(arguments), obj=given)
        except click.UsageError as error:
            cause = error.format_message().rstrip(".")
            raise InputError(f"{cause}\nSee `valleyfill {self.name} --help`.") from None
        values = {each.name: each.value(context.params[each.name]) for each in self.declared}
        self._function(**values, **({"context": context} if self._wants_context else {}))

"""How a command is declared: a function, and a table of its flags.

The function gets only the flags that were given, already parsed. So a flag that has the name of a
Python argument can be passed straight on, and keeps that argument's default.
"""

from collections.abc import Callable
from enum import StrEnum
from importlib import import_module
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Any, NamedTuple

import typer

from .console import show
from .zoo.runtime.errors import InputError

iz: Any = import_module(__package__)  # its public names load on first use

app = typer.Typer(
    help="Fit item response models by fiducial, Bayesian and likelihood methods, and compare them.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


class Flag(NamedTuple):
    help: str
    kind: Any = str  # a type, or a tuple of the words to choose from
    parse: Callable[[Any], Any] = lambda value: value
    default: Any = None  # `...` if the flag is required
    spelling: str = "--{0}"  # of the flag's name; empty for a positional argument
    guard: Callable[..., None] | None = None  # for an output: checks its path against the inputs

    def parameter(self, name: str) -> Parameter:
        """Return it as Typer reads it in a signature."""
        kind, names = self.kind, [self.spelling.format(name.replace("_", "-"))]
        choices: Any = StrEnum
        if isinstance(kind, tuple):
            kind = choices(name, {word: word for word in kind})
        declare: Any = typer.Option if self.spelling else typer.Argument
        default = declare(self.default, *filter(None, names), help=self.help)
        return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=kind)


_FORMAT = Flag("How to print the table.", ("table", "csv", "json"), default="table")


def command(**flags: Flag) -> Callable[[Callable[..., None]], None]:
    """Make a function a command, whose help is its docstring. It gets --format if it takes one."""

    def register(function: Callable[..., None]) -> None:
        def run(**values: Any) -> None:
            function(**parsed(flags, values))

        if "format" in signature(function).parameters:
            flags["format"] = _FORMAT
        parameters = [flag.parameter(key) for key, flag in flags.items()]
        run.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(function.__name__.replace("_", "-"), help=function.__doc__)(run)

    return register


def table_command(name: str, help: str, /, **flags: Flag) -> None:
    """Declare a command that calls the public function of that name, and prints its table."""

    def call(format: str, **options: Any) -> None:
        show(getattr(iz, name)(**options), format)

    call.__name__, call.__doc__ = name, help
    command(**flags)(call)


def parsed(flags: dict[str, Flag], values: dict[str, Any]) -> dict[str, Any]:
    """Return the flags that were given, parsed, once every output's path is known to be safe."""
    given = {
        name: value.value if isinstance(value, StrEnum) else value
        for name, value in values.items()
        if value is not None and value != []
    }
    inputs = [value for name, value in given.items() if not flags[name].guard]
    inputs += [each for value in inputs if isinstance(value, list) for each in value]
    for name, value in given.items():
        if guard := flags[name].guard:
            guard(value, *(path for path in inputs if isinstance(path, Path)))
    if columns := given.pop("bank_columns", None):
        if (name := "fixed" if "fixed" in flags else "result") not in given:
            raise InputError("--bank-columns is for --fixed.")
        given[name] = iz.Bank(given[name], columns=flags["bank_columns"].parse(columns))
    return {name: flags[name].parse(value) for name, value in given.items()}


def refuse_unused(options: dict[str, Any], message: str) -> None:
    """Refuse the first of some options, whose flag takes the place of {} in the message."""
    if options:
        raise InputError(message.format("--" + next(iter(options)).replace("_", "-")))


def taken(options: dict[str, Any], *names: str) -> dict[str, Any]:
    """Remove those of the named options that were given, and return them."""
    return {name: options.pop(name) for name in names if name in options}

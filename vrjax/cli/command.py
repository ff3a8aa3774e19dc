"""What every command shares: groups of options, and one way to report bad input."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer

from vrjax.cli.output import print_error

BAD_INPUT = 2


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """`function` in the form that Typer registers.

    A parameter whose type is a dataclass stands for all of that class's fields, so commands share
    options by naming a group. A ValueError or OSError becomes one message and exit status 2.
    """
    parameters = inspect.signature(function, eval_str=True).parameters
    groups = {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)
    }

    @functools.wraps(function)
    def command(**values: Any) -> None:
        try:
            filled = {
                name: group(**{field: values.pop(field) for field in _fields(group)})
                for name, group in groups.items()
            }
            function(**filled, **values)
        except BrokenPipeError:
            raise  # Typer ends quietly when a reader such as `head` has gone.
        except (ValueError, OSError) as error:
            print_error(_describe(error))
            raise typer.Exit(BAD_INPUT) from None

    flat = [
        member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for member in (_fields(groups[name]).values() if name in groups else [parameter])
    ]
    command.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    command.__annotations__ = {member.name: member.annotation for member in flat}
    return command


def _fields(group: type) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(group, eval_str=True).parameters)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error)

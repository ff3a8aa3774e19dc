"""What every command shares: groups of options, --strict, and one way to report bad input."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any

import typer

from vrjax.cli.caveats import collecting
from vrjax.cli.output import print_error, print_warnings
from vrjax.cli.runtime import run_program
from vrjax.files.notes import Remark
from vrjax.numerics.errors import ArgumentError
from vrjax.numerics.programs import run_by

BAD_INPUT = 2
WARNED = 3

_STRICT = inspect.Parameter(
    "strict",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[
        bool, typer.Option("--strict", help=f"Exit with status {WARNED} if there is a warning.")
    ],
)


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """`function` in the form that Typer registers.

    A parameter whose type is a dataclass stands for all of that class's fields, so commands share
    options by naming a group. A ValueError or OSError becomes one message and exit status 2.
    With `--strict`, any warning that `print_warnings` or `print_json` showed gives status 3.
    """
    parameters = inspect.signature(function, eval_str=True).parameters
    groups = {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation)
    }

    @functools.wraps(function)
    def command(*, strict: bool = False, **values: Any) -> None:
        try:
            with collecting() as caveats, run_by(run_program):
                filled = {
                    name: group(**{field: values.pop(field) for field in _fields(group)})
                    for name, group in groups.items()
                }
                function(**filled, **values)
                print_warnings([])  # Those of the inputs, if the command printed none.
        except BrokenPipeError:
            raise  # Typer ends quietly when a reader such as `head` has gone.
        except (ValueError, OSError) as error:
            print_error(_describe(error))
            raise typer.Exit(BAD_INPUT) from None
        if strict and not all(isinstance(text, Remark) for text in caveats.shown):
            raise typer.Exit(WARNED)

    flat = [
        member.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name, parameter in parameters.items()
        for member in (_fields(groups[name]).values() if name in groups else [parameter])
    ] + [_STRICT]
    command.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    command.__annotations__ = {member.name: member.annotation for member in flat}
    return command


@contextlib.contextmanager
def in_terms_of(options: Mapping[str, str]) -> Iterator[None]:
    """The library's refusals, with a command's `options` in place of the arguments' names."""
    try:
        yield
    except ArgumentError as error:
        raise ValueError(error.worded(options)) from None


def _fields(group: type) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(group, eval_str=True).parameters)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error)

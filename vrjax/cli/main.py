"""The `vrjax` program. Commands import JAX only once they run, so that help comes at once."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from vrjax import __version__
from vrjax.cli.command import as_command
from vrjax.cli.commands.angle import angle
from vrjax.cli.commands.beam import beam
from vrjax.cli.commands.design import design
from vrjax.cli.commands.distribution import distribution
from vrjax.cli.commands.efficiency import efficiency
from vrjax.cli.commands.fit import fit
from vrjax.cli.commands.fit_beam import fit_beam
from vrjax.cli.commands.orientation import orientation
from vrjax.cli.commands.potential import potential
from vrjax.cli.commands.scan import scan
from vrjax.cli.options.words import with_units_attached
from vrjax.cli.output import tolerate_narrow_encodings
from vrjax.cli.runtime import configure_jax

COMMANDS: list[Callable[..., None]] = [
    angle,
    beam,
    efficiency,
    design,
    potential,
    fit,
    fit_beam,
    scan,
    distribution,
    orientation,
]

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for function in COMMANDS:
    app.command()(as_command(function))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"vrjax {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Volume reflection of charged particles in bent crystals."""


def main() -> None:
    tolerate_narrow_encodings()
    configure_jax()
    app(with_units_attached(sys.argv[1:]), prog_name="vrjax")

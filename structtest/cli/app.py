"""The list of commands, and the turning of bad input into one message and status 2."""

import io
import logging
import sys
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from structtest import __version__
from structtest.cli.bump import bump
from structtest.cli.compare import compare
from structtest.cli.enrich import enrich
from structtest.cli.explore import explore
from structtest.cli.factorial import factorial
from structtest.cli.images import compress, decompress, restore
from structtest.cli.run import demo, methods, run
from structtest.cli.study import study
from structtest.cli.terminal import say
from structtest.cli.usage import usage
from structtest.cli.wavelet import wavelet
from structtest.core.wording import as_flags


def _bare_switches(parameters: Any) -> Any:
    """Return the parameters, with no <bool> after a switch as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    """A command whose help shows its switches bare."""

    def get_params(self, ctx: Any) -> Any:
        """Return the parameters for --help, with no value shown after a switch."""
        return _bare_switches(super().get_params(ctx))


class _Group(TyperGroup):
    """The list of commands, whose help shows its switches bare."""

    def get_params(self, ctx: Any) -> Any:
        """Return the parameters for --help, with no value shown after a switch."""
        return _bare_switches(super().get_params(ctx))


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS = {
    "Genes, taxa and other p-values": (compare, usage, run, enrich, explore),
    "Experiments and surveys": (factorial, bump),
    "Images and signals": (restore, compress, decompress, wavelet),
    "Learning": (demo, methods, study),
}
for panel, commands in _COMMANDS.items():
    for command in commands:
        app.command(cls=_Command, rich_help_panel=panel)(command)


def _show_version(asked: bool) -> None:
    """Print the version and end, if --version was given."""
    if asked:
        print(f"structtest {__version__}")
        raise typer.Exit


@app.callback()
def _structtest(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print it.")
    ] = False,
) -> None:
    """Multiple hypothesis testing on trees, DAGs, regions, factorial designs and wavelets.

    \b
    structtest demo --files example
    structtest compare counts.csv --samples samples.csv --group group -o out.csv
    structtest run --help
    """


def main() -> None:
    """Run the command line. Bad input ends in one message; a fault of ours keeps its traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels that the terminal cannot show
    logging.getLogger("tifffile").disabled = True  # what matters of it becomes an error

    try:
        with as_flags():
            app(prog_name="structtest")
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error)
    except MemoryError:
        _fail("out of memory; the input is too large for this machine")
    except ValueError as error:
        _fail(error)
    except TypeError as error:
        # This import loads NumPy, which --help does without.
        from structures.arrays import WrongType

        if not isinstance(error, WrongType):
            raise
        _fail(error)


def _fail(message: object) -> NoReturn:
    """Print one line of error, and end with status 2."""
    say(f"error: {message}", aside=True)
    sys.exit(2)

"""The list of commands, and the turning of bad input into one message and status 2."""

import io
import sys
from typing import Annotated

import typer

from structtest import __version__
from structtest.cli.explore import explore
from structtest.cli.jobs import bump, enrich, factorial
from structtest.cli.output import say
from structtest.cli.run import demo, run
from structtest.cli.study import study
from structtest.cli.wavelet import wavelet
from structtest.core.wording import as_flags
from structtest.io.writing import STDOUT
from structures.arrays import WrongType

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (run, factorial, bump, wavelet, enrich, study, explore, demo):
    app.command()(command)


def _show_version(asked: bool) -> None:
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
    structtest demo
    structtest run genes.csv --method adapt --covariates baseMean -o out.csv
    structtest run --help
    """


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels that the terminal cannot show
    try:
        with as_flags():
            app(prog_name="structtest")
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error)
    except (ValueError, WrongType) as error:
        _fail(error)


def _fail(message: object) -> None:
    say(f"error: {message}", STDOUT)
    sys.exit(2)

"""The `bayward` command: picks a subcommand, imports only that one, and turns failures into exit statuses."""

import os
import signal
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from gateway.runtime.errors import InputError
from gateway.runtime.memory import start_up
from gateway.runtime.text import printable

# The command NAME is the function or group NAME in the module gateway.cli.NAME, with underscores for hyphens.
COMMANDS = {
    "demo": "Locate faults on a simulated grid, beside the truth.",
    "gateway": "Run a station's edge service on the process bus or a capture.",
    "locator": "Run the central service that locates faults.",
    "faults": "List or follow the faults that a locator knows.",
    "analyze": "Locate faults in recorded files, in one process.",
    "inspect": "Say what a file holds.",
    "import-scl": "Draft a grid file from an SCD, CID or ICD file.",
    "check": "Hold the process bus or a capture against a grid file or an SCL file.",
    "inject": "Send a simulated fault or a COMTRADE record as Sampled Values.",
    "commission": "Test a relay with a plan of shots, and report on it.",
    "diagnose": "Find the faulted section from a list of alarms and open breakers.",
    "plan": "Place travelling-wave recorders, and show what a set cannot locate.",
    "certs": "Make a small authority, and issue and withdraw certificates.",
    "status": "Show the condition of every gateway and bay that a locator knows.",
    "doctor": "Check that this machine is fit to run a gateway.",
    "bench": "Measure this machine, and say how many bays it can carry.",
    "warm": "Compile the kernels ahead of the first start.",
}
_BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"bayward {version('bayward')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """IEC 61850 substation gateway and central fault locator.

    Results go to standard output and logs to standard error. BAYWARD_LOG sets the log level: debug, info, warning or
    error.
    """
    from gateway.runtime.logs import configure_logging

    configure_logging()


def _listed_only() -> None:
    """Holds the place of a command that is not run, in the help and among the suggestions."""


def build_app(arguments: Sequence[str]) -> typer.Typer:
    """The application, with the one command that `arguments` name loaded."""
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_options)
    chosen = next((argument for argument in arguments if not argument.startswith("-")), None)
    for name, summary in COMMANDS.items():
        module = name.replace("-", "_")
        function = getattr(import_module(f"gateway.cli.{module}"), module) if name == chosen else _listed_only
        if isinstance(function, typer.Typer):
            app.add_typer(function, name=name, short_help=summary)
        else:
            app.command(name, short_help=summary)(function)
    return app


def _limit_blas_threads() -> None:
    # Our matrices are tiny, and a pool of spinning BLAS threads takes cores from the receive thread.
    if not any(name in os.environ for name in _BLAS_THREADS):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))


def _flush_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        # Python flushes once more as it exits, and would complain of the same failure.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise


def _refuse(message: str) -> None:
    print("bayward: " + "\n".join(map(printable, message.split("\n"))), file=sys.stderr)
    sys.exit(2)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    arguments = sys.argv[1:] if arguments is None else arguments
    start_up()
    _limit_blas_threads()
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a station's name must not crash a terminal that cannot show it
    try:
        try:
            command = typer.main.get_command(build_app(arguments))
            command.main(list(arguments), prog_name="bayward")
        except SystemExit as exit_:
            # Typer answers a closed pipe with status 1, which would read as a crash.
            if isinstance(exit_.__context__, BrokenPipeError):
                raise exit_.__context__ from None
            raise
        finally:
            _flush_output()
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:
        sys.exit(0)  # the reader has all that it wanted
    except InputError as error:
        _refuse(str(error))
    except OSError as error:
        _refuse(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error))


if __name__ == "__main__":
    main()

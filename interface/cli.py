"""The command line. Each command imports what it needs, so that ``--help`` is instant."""

import gc
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from .command import app, iz
from .console import remark, whole_output
from .zoo.runtime.errors import InputError, ItemzooWarning
from .zoo.runtime.interrupts import interruptible

# Importing these declares the commands, in the order of the help.
_MODULES = "fitting analyses surveys structure dif qmatrix private research demo"
for module in _MODULES.split():
    import_module(f".{module}", __package__)


def _version(asked: bool) -> None:
    if asked:
        print(f"itemzoo {iz.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main() -> None:
    """Run a command. Bad input gets one message and the exit status 2; Ctrl-C gets 130."""
    # Imports make a great many lasting objects, and scanning them for garbage slows a short fit.
    gc.set_threshold(1_000_000)
    usual = warnings.showwarning

    def plainly(message: Warning | str, category: type[Warning], *where: Any) -> None:
        if issubclass(category, ItemzooWarning):
            remark(f"Warning: {message}")
        else:
            usual(message, category, *where)

    warnings.showwarning = plainly  # type: ignore[assignment]
    try:
        with whole_output(), interruptible():
            app(prog_name="itemzoo")
    except InputError as error:
        remark(f"Error: {error}")
        sys.exit(2)
    except OSError as error:
        where = f"{error.filename!r}" if error.filename else "the output"
        remark(f"Error: Cannot use {where}: {error.strerror or error}.")
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(130)
    except MemoryError:
        remark("Error: There is not enough memory. Use fewer draws, chains, persons or items.")
        sys.exit(1)
    finally:
        gc.freeze()  # spares the interpreter a last scan of every object as it exits

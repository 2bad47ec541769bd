"""The settings that every method takes."""

import secrets
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from time import monotonic
from typing import NamedTuple

from ..zoo.runtime.cores import checked_cores
from ..zoo.runtime.errors import InputError, whole_number
from ..zoo.runtime.seeds import MAX_SEED

MAX_DRAWN_VALUES = 500_000_000
MAX_DRAWS = 10_000_000


class Run(NamedTuple):
    seed: int
    draws: int
    chains: int
    cores: int
    progress: bool

    @classmethod
    def checked(
        cls, seed: int | None, draws: int, chains: int, cores: int | None, progress: bool | None
    ) -> "Run":
        return cls(
            seed=secrets.randbits(32) if seed is None else whole_number("seed", seed, 0, MAX_SEED),
            draws=whole_number("draws", draws, 1, MAX_DRAWS),
            chains=whole_number("chains", chains, 1, 1000),
            cores=checked_cores(cores),
            progress=_somebody_watches() if progress is None else bool(progress),
        )

    def check_size(self, n_parameters: int, tune: int = 0, least_tune: int = 0) -> None:
        whole_number("tune", tune, least_tune, MAX_DRAWS)
        if (self.draws + tune) * self.chains * n_parameters > MAX_DRAWN_VALUES:
            raise InputError(
                f"{self.chains} chains of {self.draws + tune:,} draws of {n_parameters:,} "
                f"parameters are past the limit of {MAX_DRAWN_VALUES:,} values. Keep draws and "
                f"tuning to {MAX_DRAWN_VALUES // (self.chains * n_parameters):,} a chain."
            )

    @contextmanager
    def bar(self, label: str, total: int | None) -> Iterator[Callable[[], None]]:
        """Show a progress bar, if asked to; yields the function that advances it by one."""
        if not self.progress:
            yield lambda: None
            return
        with (_notebook_bar if _in_a_notebook() else _terminal_bar)(label, total) as show:
            done, shown = 0, monotonic()

            def advance() -> None:
                nonlocal done, shown
                done += 1
                if monotonic() - shown > 0.1:
                    show(done)
                    shown = monotonic()

            yield advance


@contextmanager
def _terminal_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, auto_refresh=False, transient=True) as progress:
        task = progress.add_task(label, total=total)
        yield lambda done: progress.update(task, completed=done, refresh=True)


@contextmanager
def _notebook_bar(label: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Rich needs ipywidgets there, and warns at every fit without it."""
    from IPython.display import display

    def bar(done: int) -> dict[str, str]:
        extent = f' value="{done}" max="{total}"' if total else ""
        return {"text/html": f"{escape(label)} <progress{extent}></progress> {done:,}"}

    handle = display(bar(0), raw=True, display_id=True)
    try:
        yield lambda done: handle.update(bar(done), raw=True)
    finally:
        handle.update({"text/plain": ""}, raw=True)


def _in_a_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _somebody_watches() -> bool:
    return _in_a_notebook() or (sys.stderr is not None and sys.stderr.isatty())

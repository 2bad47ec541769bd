"""Progress bars, on a terminal and in a notebook."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from html import escape
from time import monotonic
from typing import TypeVar

T = TypeVar("T")


def is_shown(progress: bool | None) -> bool:
    """Settle the user's option: by default, bars are shown if somebody watches."""
    is_watched = _in_a_notebook() or (sys.stderr is not None and sys.stderr.isatty())
    return is_watched if progress is None else bool(progress)


def counted(steps: Iterable[T], label: str, total: int, is_on: bool) -> Iterator[T]:
    """Yield the steps, and advance a bar after each."""
    with bar(label, total, is_on and total > 1) as advance:
        for step in steps:
            yield step
            advance()


@contextmanager
def bar(label: str, total: int | None, is_on: bool) -> Iterator[Callable[[], None]]:
    """Show a progress bar, if it `is_on`; yields the function that advances it by one."""
    if not is_on:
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

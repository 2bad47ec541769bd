"""`report`: one self-contained page."""

import os
import warnings
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from ...zoo.runtime.errors import InputError, ItemzooWarning, probability
from ...zoo.runtime.writing import check_writable, write
from .blocks import text
from .checks import checks_section
from .criteria import criteria_section
from .description import convergence_section, data_section, estimates_section
from .recipe import recipe_section
from .subjects import Subject, subjects


def report(
    fits: Any,
    path: str | os.PathLike[str] = "report.html",
    *,
    title: str | None = None,
    prob: float = 0.95,
    checks: bool = True,
) -> Path:
    """Write an HTML page about a fit, or a comparison of fits.

    The page has the warnings, the data, convergence, estimates, LOO and WAIC, checks of fit, and
    code that repeats the fits. It needs no other file, no network and no JavaScript.

    Parameters
    ----------
    fits : result, or dict from names to results
        Of any models and methods, all fitted to the same data.
    path : path
        It must end in ``.html``, and is written whole or not at all.
    title : str, optional
    prob : float
        The intervals' level.
    checks : bool
        False leaves out the checks of fit, which take longest.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.report(iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", draws=200), "lsat.html").name
    'lsat.html'
    """
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() not in (
        ".html",
        ".htm",
    ):
        raise InputError(f"A report's name must end in .html; got {str(path)!r}.")
    prob = probability("prob", prob)
    check_writable(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ItemzooWarning)
        opened = subjects(fits, prob)
        sections = {
            "Data": list(data_section(opened)),
            "Convergence": list(convergence_section(opened)),
            "Estimates": list(estimates_section(opened, prob)),
            "LOO and WAIC": list(criteria_section(opened)),
            "Checks": list(checks_section(opened)) if checks else [text("They were not run.")],
            "Reproducing": list(recipe_section(opened, prob)),
        }
    later = [str(found.message) for found in caught if issubclass(found.category, ItemzooWarning)]
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    html = page.render(
        title=_title(opened) if title is None else str(title),
        warnings=_warnings(opened, later),
        sections=sections,
    )
    write(path, html.encode(errors="backslashreplace"))
    return Path(path).expanduser()


def _title(fits: list[Subject]) -> str:
    models = " and ".join(dict.fromkeys(type(fit.model).__name__ for fit in fits))
    if len(fits) == 1:
        return f"{models} model, fitted by {fits[0].attrs['method']}"
    return f"{models}: {len(fits)} fits compared"


def _warnings(fits: list[Subject], later: list[str]) -> list[str]:
    """Each once, with the fits that it concerns."""
    concerned: dict[str, list[str]] = {}
    for fit in fits:
        doubt = ["The fit did not converge, so none of its figures should be reported yet."]
        for message in doubt * (not fit.attrs["converged"]) + fit.recorded("warnings"):
            concerned.setdefault(message, []).append(fit.name)
    own = [f"{', '.join(names)}: " * (len(fits) > 1) + words for words, names in concerned.items()]
    # Every analysis of a fit that did not converge says so again.
    said = [words for words in later if words in concerned or "did not converge, so" in words]
    return own + [words for words in dict.fromkeys(later) if words not in said]

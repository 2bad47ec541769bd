"""`report`: one self-contained page."""

import os
import re
import warnings
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from ...zoo.runtime.errors import InputError, ItemzooWarning, probability
from ...zoo.runtime.progress import is_shown
from ...zoo.runtime.writing import check_writable, refuse_to_replace, write
from .checks import checks_section
from .criteria import criteria_section
from .description import convergence_section, data_section, dif_findings, estimates_section
from .items import findings, items_section
from .measurement import accuracy_section, measurement_section, persons_section
from .recipe import recipe_section
from .subjects import Subject, subjects

_QUOTED = r"""('([^'\\]|\\.)*'|"([^"\\]|\\.)*")"""
_LISTING = rf"{_QUOTED}(, {_QUOTED})*( and [\d,]+ more)?"
# The ways in which our messages name persons.
_NAMING = [
    rf"((?<=person)|(?<=persons)) \({_LISTING}\)",
    rf"((?<=person with no responses)|(?<=persons with no responses)): {_LISTING}",
    rf"(?<=[Pp]erson) {_QUOTED}",
    r", the first at (?!line \d).*(?=\.$)",  # a DataFrame's rows go by their labels
]


def report(
    fits: Any,
    path: str | os.PathLike[str] = "report.html",
    *,
    title: str | None = None,
    prob: float = 0.95,
    checks: bool = True,
    persons: bool = False,
    progress: bool | None = None,
) -> Path:
    """Write an HTML page about a fit, or a comparison of fits.

    It opens with what to look at and why. For a test committee it has a row and a curve for each
    item, reliability, a Wright map and the conversion table; of several fits, for the best by
    LOO. For a statistician it has the data, convergence, estimates, LOO and WAIC, checks of fit,
    and code that repeats the fits. It needs no other file, no network and no JavaScript.

    Parameters
    ----------
    fits : result, or dict from names to results
        Of any models and methods, all fitted to the same data.
    path : path
        It must end in ``.html``, and is written whole or not at all. It replaces only a report.
    title : str, optional
    prob : float
        The intervals' level.
    checks : bool
        False leaves out the items' review and the checks of fit, which take longest.
    persons : bool
        True adds each person's label and score. By default the page and its CSV links name nobody.
    progress : bool, optional

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> import itemzoo as iz
    >>> iz.report(iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", draws=200), "lsat.html").name
    'lsat.html'
    """
    suffix = Path(path).suffix if isinstance(path, str | os.PathLike) else ""
    if suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report's name must end in .html; got {str(path)!r}.")
    prob = probability("prob", prob)
    refuse_to_replace(path, "a report", _is_report)
    check_writable(path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ItemzooWarning)
        opened = subjects(fits, prob, is_shown(progress), persons)
        (criteria, best), review, advice = criteria_section(opened), {}, []
        if checks and best.has_items:
            review["Items"], advice = list(items_section(best)), findings(best)
        elif not checks:
            advice = ["The checks were not run, so a faulty item would not show here."]
        if best.model.has_dif:
            advice = dif_findings(best) + advice
        if best.model.family == "items":
            review["Scores"] = list(measurement_section(best))
        elif best.model.family == "diagnosis":
            review["Classification"] = list(accuracy_section(best))
        if persons:
            review["Persons"] = list(persons_section(best))
        details = {
            "Data": list(data_section(opened)),
            "Convergence": list(convergence_section(opened)),
            "Estimates": list(estimates_section(opened, best, prob)),
            "LOO and WAIC": criteria,
            "Checks": list(checks_section(opened)) if checks else ["They were not run."],
        }
        if len(opened) > 1:  # the comparison is then the point
            review = {f"{name}, by {best.name}": blocks for name, blocks in review.items()}
        sections = details | review if len(opened) > 1 else review | details
        sections["Reproducing"] = list(recipe_section(opened, prob))
    later = [str(found.message) for found in caught if issubclass(found.category, ItemzooWarning)]
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    page = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8"))
    html = page.render(
        title=_title(opened) if title is None else str(title),
        doubts=_doubts(opened),
        findings=advice,
        warnings=_warnings(opened, later),
        sections=sections,
        message=str if persons else _without_labels,
    )
    write(path, html.encode(errors="backslashreplace"))
    return Path(path).expanduser()


def _is_report(path: Path) -> bool:
    page = path.read_bytes()
    return b"default-src 'none'" in page[:1000] and b"itemzoo" in page


def _without_labels(message: str) -> str:
    """Return a warning or a note without the labels of the persons that it names."""
    return re.sub("|".join(_NAMING), "", message, flags=re.DOTALL)


def _title(fits: list[Subject]) -> str:
    models = " and ".join(dict.fromkeys(type(fit.model).__name__ for fit in fits))
    if len(fits) == 1:
        return f"{models} model, fitted by {fits[0].attrs['method']}"
    return f"{models}: {len(fits)} fits compared"


def _about(names: list[str], fits: list[Subject], words: str) -> str:
    return f"{', '.join(names)}: {words}" if len(fits) > 1 else words


def _doubts(fits: list[Subject]) -> list[str]:
    names = [fit.name for fit in fits if not fit.attrs["converged"]]
    words = "The fit did not converge, so none of its figures should be reported yet."
    return [_about(names, fits, words)] if names else []


def _warnings(fits: list[Subject], later: list[str]) -> list[str]:
    """Return each once, with the fits that it concerns."""
    concerned: dict[str, list[str]] = {}
    for fit in fits:
        for message in fit.recorded("warnings"):
            concerned.setdefault(message, []).append(fit.name)
    found = [_about(names, fits, words) for words, names in concerned.items()]
    alike: dict[tuple[str, str], list[str]] = {}
    for words in dict.fromkeys(later):
        # Every analysis of an unconverged fit says so again, and WAIC fails where LOO does.
        is_as_for_loo = "WAIC" in words and words.replace("WAIC", "LOO", 1) in later
        if words in concerned or "did not converge, so" in words or is_as_for_loo:
            continue
        name = next((repr(fit.name) for fit in fits if repr(fit.name) in words), None)
        before, _, after = words.partition(name) if name else (words, "", "")
        alike.setdefault((before, after), []).extend([name] if name else [])
    for (before, after), names in alike.items():
        each = ("each of " if before else "Each of ") * (len(names) > 1)
        is_alone = names and len(fits) == 1 and not before
        found.append(f"{before}{each}{'The model' if is_alone else ', '.join(names)}{after}")
    return found

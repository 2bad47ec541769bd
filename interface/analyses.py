"""The commands that work on saved results, such as `summary`, `score`, `check` and `rank`."""

from functools import partial
from pathlib import Path
from typing import Any

from . import flags as f
from .arguments import named_lists, split
from .command import Flag, command, iz, refuse_unused, table_command, taken
from .console import remark, show, show_part, show_summary
from .files import check_picture, load_by_name, load_with_warnings, save_picture, source_of
from .flags import listed, picture, positional, repeated, switch
from .zoo.runtime.errors import InputError, whole_number

_ITEMS = listed("Only these items.")
_GROUP = Flag("The group. [default: the reference]")
_TABLES = ("items", "persons", "overall", "sum-scores", "pairs", "drift")  # of `check`
_PLOTS = ("category", "score", "information", "region")
_CURVES = {
    **f.SAVED_OR_BANK,
    "ability": listed("The points, as in -1,0,1. [default: -4 to 4]"),
    "items": _ITEMS,
    "factor": Flag("Only along this factor."),
    **f.INTERVALS,
}
_LINEAR = {"result": f.SAVED._replace(parse=load_with_warnings), "variance": f.VARIANCE}


@command(
    file=f.SAVED,
    var_names=listed("Only these variables, as in slope,loading."),
    **f.INTERVALS,
)
def summary(file: Any, format: str, **options: Any) -> None:
    """Print a result's estimates, difficulties and loadings, with intervals."""
    show_summary(table := iz.summary(file, **options), format, options["prob"])
    for problem in table.attrs["warnings"]:
        remark(f"Warning: {problem}")


@command(
    files=positional("Results that fit saved, all of the same data.", list[Path], load_by_name),
    ic=Flag("The criterion: loo, waic, aic or bic.", default="loo"),
    progress=f.PROGRESS,
)
def compare(files: dict[str, Any], ic: str, format: str, **options: Any) -> None:
    """Rank results by how well they predict a person left out."""
    table = iz.compare(files, ic, **options)
    show(table.drop(columns=[f"elpd_{ic}", f"p_{ic}", "scale"], errors="ignore"), format)
    if table.attrs["unit"] == "cell":
        remark("Abilities are parameters of these fits, so the criterion leaves out a cell.")


@command(
    **f.SAVED_OR_BANK,
    files=positional("New persons. [default: the fit's]", list[Path], source_of, default=None),
    method=Flag("eap (default), map, ml or wle."),
    scale=f.SCALE,
    plug_in=switch("Take item parameters as known."),
    **f.INTERVALS,
    draws=Flag("The most draws to use. [default: 400]", int),
    cores=f.CORES,
    progress=f.PROGRESS,
    **f.reading_without("items", "exclude", "reverse", *f.SURVEY),
)
def score(format: str, files: Any = None, **options: Any) -> None:
    """Print persons' scores, with intervals that allow for uncertain item parameters."""
    table = iz.score(data=files, **options)
    for note in table.attrs["notes"] if files else ():
        remark(note)
    show(table, format)


table_command(
    "score_table",
    "Print the score and its error for each sum score.",
    **f.SAVED_OR_BANK,
    items=_ITEMS,
    method=Flag("eap; with equal slopes also map, ml or wle.", default="eap"),
    scale=f.SCALE,
    group=_GROUP,
    rotation=f.ROTATION,
)
table_command(
    "reliability",
    "Print the reliability of EAPs and WLEs, the marginal one and alpha; or accuracy.",
    result=f.SAVED,
    rotation=f.ROTATION,
)
table_command(
    "information",
    "Print a test's information and standard error, with bands.",
    **_CURVES,
    average_form=switch("Count items by how many answered."),
)


@command(**_CURVES, kind=Flag("category or score.", default="category"))
def curves(format: str, **options: Any) -> None:
    """Print items' category probabilities or expected scores, with bands."""
    table = iz.curves(**options)
    show(table.set_index(list(table.loc[:, :"ability"])), format)


@command(
    **f.SAVED_OR_BANK,
    n=positional("How many items.", int, default=1),
    cut=listed("The abilities to be precise at. [default: all]"),
    content=Flag("A table of each item and its topic.", Path),
    quota=repeated("A topic's items, as in algebra=10 or =5,15.", named_lists, "--quota", "number"),
    answer=repeated("A person's response so far, as in q7=1.", named_lists, "--answer", "response"),
    items=_ITEMS,
    group=_GROUP,
    rotation=f.ROTATION,
)
def select_items(format: str, **options: Any) -> None:
    """Print the short form with the smallest error, or a person's next items."""
    for topic, words in options.pop("quota", {}).items():
        ends = [int(word) if word.isdecimal() else word for word in words]
        options.setdefault("quotas", {})[topic] = ends[0] if len(ends) == 1 else ends
    answers = {item: ",".join(words) for item, words in options.pop("answer", {}).items()}
    show(iz.select_items(answers=answers or None, **options), format)


@command(
    result=f.SAVED,
    form=Flag("centred, partial or plain.", default="centred"),
    table=Flag("Print all of one table, not the flags.", _TABLES),
    plot=picture("the misfit map"),
    score_groups=Flag("Groups of sum scores. [default: 10]", int),
    fdr=Flag("The false discovery rate. [default: 0.05]", float),
    draws=Flag("The most draws or replicates. [default: 200 to 1000]", int),
    cores=f.CORES,
    seed=Flag("For replicated data. [default: 0]", int),
    progress=f.PROGRESS,
)
def check(format: str, table: str = "", plot: Path | None = None, **options: Any) -> None:
    """Test a fit against its data: items, persons, sum scores and pairs."""
    shown = show_part(found := iz.check(**options), table, format, "pairs")
    for note in found.notes if shown in ("overall", "sum-scores", "pairs") else ():
        remark(note)
    if plot:
        save_picture(iz.plot_misfit(found), plot)


@command(
    result=positional(f.SAVED.help, Path),
    kind=positional("Category or expected-score curves, information, a region.", _PLOTS),
    out=Flag("The picture's file: png, pdf or svg.", Path, default=..., guard=check_picture),
    items=listed("Curves, information: only these items."),
    factor=Flag("Curves: the factor to plot along."),
    x=Flag("Region: a row of the summary."),
    y=Flag("Region: another."),
    prob=Flag("The level of the bands or the region.", float),
    rotation=f.ROTATION,
)
def plot(result: Path, kind: str, out: Path, **options: Any) -> None:
    """Draw curves or information with bands, or a joint region for two parameters."""
    others = {"region": ("items", "factor"), "information": ("factor", "x", "y")}
    refuse_unused(taken(options, *others.get(kind, "xy")), f"The plot {kind} has no option {{}}.")
    if kind == "region" and not {"x", "y"} <= options.keys():
        raise InputError("A region needs --x and --y, as in --x 'slope[N1, F1]'.")
    if kind == "region" and "prob" in options:
        options["probs"] = options.pop("prob")
    if kind not in others:
        kind, options["kind"] = "curves", kind
    save_picture(getattr(iz, f"plot_{kind}")(iz.load(result), **options), out)


@command(
    **_LINEAR,
    of=Flag("ability or difficulty.", default="ability"),
    top=Flag("Only down to this rank.", int, lambda top: whole_number("--top", top, 1, 10**9)),
    plot=picture("the caterpillar plot"),
    **f.INTERVALS,
)
def rank(format: str, top: int = 0, plot: Path | None = None, **options: Any) -> None:
    """Rank the persons or items of a fit, with intervals."""
    table = iz.rank(**options)
    show(table := table[table["rank"].le(top).fillna(False)] if top else table, format)
    if plot:
        save_picture(iz.plot_ranks(table), plot)


def _weights(flag: str, terms: list[str]) -> dict[Any, float]:
    weights: dict[Any, float] = {}
    for term in terms:
        text, equals, number = term.rpartition("=")
        label = tuple(split([text])) if flag == "--cell" else text
        try:
            weights[label] = weights.get(label, 0) + float(number if equals else "")
        except ValueError:
            message = f"{flag} takes a label and a weight, as in A=-1; got {term!r}."
            raise InputError(message) from None
    return weights


def _terms(flag: str, help: str) -> Flag:
    return Flag(help, list[str], partial(_weights, flag), spelling=flag)


table_command(
    "linear_form",
    "Estimate a weighted sum of a fit's parameters. Repeat a flag for each term.",
    **_LINEAR,
    ability=_terms("--ability", "A person and a weight, as in Ann=1."),
    difficulty=_terms("--difficulty", "An item and a weight, as in Q7=-1."),
    cells=_terms("--cell", "A person, an item and a weight, as in Ann,Q7=1."),
    groups=_terms("--group", "A group or form and its mean's weight: X=1."),
    **f.INTERVALS,
)


@command(
    **_LINEAR,
    persons=listed("Only these persons."),
    items=_ITEMS,
    observed=switch("The observed cells too."),
    prob=f.PROB,
)
def predict(format: str, **options: Any) -> None:
    """Print the probability of a 1 in a fit's unobserved cells, with intervals."""
    if len(table := iz.predict(**options)) or format != "table":
        show(table, format)
    if not len(table):
        remark("Every one of these cells is observed; --observed prints them.")

"""The command `dif`: from a file with a group column to the items that show DIF."""

from functools import partial
from pathlib import Path
from typing import Any

from . import flags as f
from .arguments import with_factors
from .command import Flag, command, iz, refuse_unused, taken
from .console import remark, show
from .files import is_saved, load_with_warnings, read, save_picture
from .zoo.runtime.errors import InputError, listing, probability

_HEADINGS = {
    "effects": "Log odds ratios of a higher response {against} at equal ability, with {level}",
    "items": "Each item in all groups together, with its largest effect {against}",
    "groups": "Mean abilities {against}, with {level}",
    "test": "Points on the whole test {against} at equal ability, with {level}",
}
_DECLARING = f.DIF | {"anchors": f.listed("Items known to have no DIF.")}
_DECLARING |= {"population": Flag("Covariates of ability, as in 'age + books'."), **f.FIXED}
_REPORTING = {
    "rule": Flag("How to flag. [default: fdr]", ("fdr", "threshold")),
    "fdr": Flag("The false discovery rate.", float, partial(probability, "--fdr"), 0.05),
    "prob": f.PROB._replace(parse=partial(probability, "--prob")),
    "table": Flag("Print only this table.", tuple(_HEADINGS)),
    "plot": f.picture("the forest plot"),
    "plot_groups": f.picture("the groups' clusters and ranks"),
}


@command(
    files=f.positional("Responses, or a DIF fit saved as .nc.", list[Path]),
    **_DECLARING,
    method=Flag("robust (default), ml1, nuts, lasso, gvem; with anchors, ml."),
    **_REPORTING,
    out=f.OUT,
    draws=Flag("[default: 10000 for robust and ml1, else 1000]", int),
    **f.RUNNING,
    **f.READING,
)
def dif(files: list[Path], format: str, out: Path | None = None, **options: Any) -> None:
    """Find the items that favour some groups, without needing anchor items."""
    reporting, progress = taken(options, *_REPORTING), options.pop("progress", None)
    if "plot" in reporting and reporting["plot"] == reporting.get("plot_groups"):
        raise InputError("--plot and --plot-groups need different files.")
    if is_saved(files):
        refuse_unused(options, "A saved fit is not fitted again, so it takes no {}.")
        result = load_with_warnings(files[0])
    elif "group" not in options and len(files) == 1:
        raise InputError("Name the column of the persons' groups with --group.")
    else:
        data = read(files, taken(options, *f.READING), options.get("population"))
        model = iz.DIF(data, **with_factors(taken(options, *_DECLARING), data.items))
        result = iz.fit(model, progress=progress, **options)
    if out:
        iz.save(result, out)
        remark(f"Saved {out}")
    _report(result, format, **reporting)


def _report(result: Any, format: str, table: str = "", **options: Any) -> None:
    from .comparisons.dif.groups import ranking_of
    from .posteriors.fitted import Fitted

    forest, clusters = options.pop("plot", None), options.pop("plot_groups", None)
    effects, prob = iz.dif_table(result, **options), options["prob"]
    groups = iz.compare_groups(result, prob=prob) if clusters else None
    makers = {
        "effects": lambda: effects,
        "items": lambda: iz.dif_table(result, by="item", **options),
        "groups": lambda: groups.ranking if groups else ranking_of(Fitted.of(result), prob),
        "test": lambda: iz.dif_table(result, by="test", prob=prob),
    }
    is_brief = not table and format == "table" and effects["group"].nunique() > 1
    asked = ["items", "groups"] if is_brief else [table or "effects"]
    tables = {name: makers[name]() for name in asked}
    against = f"against {str(effects.attrs['reference'])!r}"
    for name, rows in tables.items():
        if format == "table":
            show(_HEADINGS[name].format(against=against, level=f"{100 * prob:g}% intervals"))
        show(rows, format)
    remark(_verdict(tables.get("items", effects)))
    if is_brief:
        remark("--table effects lists each item in each group.")
    if forest:
        save_picture(iz.plot_dif(effects), forest)
    if clusters:
        save_picture(iz.plot_groups(groups), clusters)


def _verdict(table: Any) -> str:
    attrs, flagged = table.attrs, table.index[table["flag"]].unique()
    by = {
        "fdr": f"At a false discovery rate of {100 * attrs['fdr']:g}%, {attrs['method']}",
        "threshold": f"BIC's threshold of {attrs.get('threshold', 0):.3f}",
        "lasso": "The lasso",
    }[attrs["rule"]]
    names = f": {listing(flagged, 100)}" if len(flagged) else ""
    return f"{by} flags {len(flagged)} of {table.index.nunique()} items{names}."

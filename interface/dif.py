"""The command `dif`: from a file with a group column to the items that show DIF."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import arguments as a
from .console import Format, remark, show
from .zoo.runtime.errors import InputError, listing, probability


class Table(StrEnum):
    effects = "effects"
    items = "items"
    groups = "groups"
    test = "test"


class Rule(StrEnum):
    fdr = "fdr"
    threshold = "threshold"


@a.reads()
def dif(
    files: Annotated[list[Path], Argument(help="Responses, or a DIF fit saved as .nc.")],
    reference: a.Reference = None,
    equal_variance: a.EqualVariance = False,
    anchors: Annotated[a.Many, Option(help="Items known to have no DIF.")] = None,
    factor: a.Factor = None,
    types: a.Types = None,
    effects: a.Effects = None,
    method: Annotated[
        a.Text, Option(help="ml1 (default), nuts, lasso, gvem; with anchors, ml.")
    ] = None,
    rule: Annotated[Rule | None, Option(help="How to flag. [default: fdr]")] = None,
    fdr: Annotated[float, Option(help="The false discovery rate.")] = 0.05,
    prob: a.Prob = 0.95,
    table: Annotated[Table | None, Option(help="Print only this table.")] = None,
    form: a.FormatOption = Format.table,
    out: a.Out = None,
    plot: Annotated[Path | None, Option(help="Save the forest plot: png, pdf or svg.")] = None,
    plot_groups: Annotated[Path | None, Option(help="Save the groups' clusters and ranks.")] = None,
    seed: a.Seed = None,
    draws: Annotated[a.Number, Option(help="[default: 10000 for ml1, else 1000]")] = None,
    cores: a.Cores = None,
    progress: a.Progress = None,
    *,
    reading: a.Reading,
) -> None:
    """Find the items that favour some groups, without needing anchor items."""
    from .posteriors.format import problems_of
    from .posteriors.storage import load, save
    from .samplers.fit import fit
    from .zoo.models.dif import DIF

    probability("--fdr", fdr)
    probability("--prob", prob)
    for picture in filter(None, (plot, plot_groups)):
        a.check_picture(picture, *files)
    if out:
        a.check_result_path(out, *files)
    if plot and plot == plot_groups:
        raise InputError("--plot and --plot-groups need different files.")
    running = a.given(method=method, seed=seed, draws=draws, cores=cores)
    declared = a.given(
        reference=reference, equal_variance=equal_variance or None, anchors=a.split(anchors)
    )
    declared |= a.given(types=a.types_of(types), effects=effects)
    if [file.suffix.lower() for file in files] == [".nc"]:
        others = a.given(factor=factor or None)
        if unused := [name.replace("_", "-") for name in reading | running | declared | others]:
            raise InputError(f"A saved fit is not fitted again, so it takes no --{unused[0]}.")
        result = load(files[0])
        for problem in problems_of(result):
            remark(f"Warning: {problem}")
    elif "group" not in reading and len(files) == 1:
        raise InputError("Name the column of the persons' groups with --group.")
    else:
        data = a.read(files, reading)
        model = DIF(data, factors=a.factors_of(None, factor, data.items), **declared)
        result = fit(model, progress=progress, **running)
    if out:
        save(result, out)
        remark(f"Saved {out}")
    _report(result, table, form, plot, plot_groups, rule=rule and rule.value, fdr=fdr, prob=prob)


def _report(
    result: Any,
    only: Table | None,
    form: Format,
    forest: Path | None,
    clusters: Path | None,
    **options: Any,
) -> None:
    from .comparisons.dif.groups import compare_groups, ranking_of
    from .comparisons.dif.table import dif_table
    from .posteriors.fitted import Fitted

    effects = dif_table(result, **options)
    many = effects["group"].nunique() > 1
    usual = [Table.items, Table.groups] if many and form is Format.table else [Table.effects]
    asked = [only] if only else usual
    tables = {Table.effects: effects}
    if Table.items in asked:
        tables[Table.items] = dif_table(result, by="item", **options)
    if Table.test in asked:
        tables[Table.test] = dif_table(result, by="test", prob=options["prob"])
    groups = compare_groups(result, prob=options["prob"]) if clusters else None
    if Table.groups in asked:
        tables[Table.groups] = (
            groups.ranking if groups else ranking_of(Fitted.of(result), options["prob"])
        )
    for name in asked:
        if form is Format.table:
            show(_heading(name, effects.attrs))
        show(tables[name], form)
    remark(_verdict(tables.get(Table.items, effects)))
    if many and not only and form is Format.table:
        remark("--table effects lists each item in each group.")
    if forest:
        from .comparisons.dif.forest import plot_dif

        a.save_picture(plot_dif(effects), forest)
    if clusters and groups:
        from .comparisons.dif.group_plots import plot_groups

        a.save_picture(plot_groups(groups), clusters)


def _heading(name: Table, attrs: dict[str, Any]) -> str:
    against, level = f"against {str(attrs['reference'])!r}", f"{100 * attrs['prob']:g}% intervals"
    return {
        Table.effects: f"Log odds ratios of a higher response {against} at equal ability, "
        f"with {level}",
        Table.items: f"Each item in all groups together, with its largest effect {against}",
        Table.test: f"Points on the whole test {against} at equal ability, with {level}",
        Table.groups: f"Mean abilities {against}, with {level}",
    }[name]


def _verdict(table: Any) -> str:
    attrs, flagged = table.attrs, table.index[table["flag"]].unique()
    by = {
        "fdr": f"At a false discovery rate of {100 * attrs['fdr']:g}%, {attrs['method']}",
        "threshold": f"BIC's threshold of {attrs.get('threshold', 0):.3f}",
        "lasso": "The lasso",
    }[attrs["rule"]]
    names = f": {listing(flagged, 100)}" if len(flagged) else ""
    return f"{by} flags {len(flagged)} of {table.index.nunique()} items{names}."

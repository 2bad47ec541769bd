"""The command `bank`: item parameters from a fit or a published table, perhaps on another scale."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from . import arguments as a
from .console import Format, remark, show
from .zoo.runtime.errors import InputError


def bank(
    source: Annotated[Path, Argument(help="A result that fit saved, or a table of parameters.")],
    out: Annotated[Path | None, Option(help="Save the bank in this CSV file.")] = None,
    scale: Annotated[float, Option(help="1.7 for a table in the normal metric.")] = 1,
    types: Annotated[a.Many, Option(help="If the table has none: graded, or gpcm=q1,q2.")] = None,
    categories: Annotated[a.Many, Option(help="The items' labels. [default: from 0]")] = None,
    columns: a.BankColumns = None,
    sheet: a.Sheet = None,
    population: Annotated[a.Many, Option(help="The mean and SD of ability, as in 50,10.")] = None,
    link: Annotated[Path | None, Option(help="Put it on the scale of this other bank.")] = None,
    link_columns: Annotated[a.Many, Option(help="As --columns, for the other bank.")] = None,
    method: Annotated[a.Text, Option(help="--link: stocking-lord (default) or haebara.")] = None,
    form: a.FormatOption = Format.table,
) -> None:
    """Print or save an item bank, and link it to another."""
    from .posteriors.bank import Bank
    from .zoo.items.bank_extras import with_population_rows

    if (method or link_columns) and not link:
        raise InputError("--method and --link-columns are for --link.")
    if out:
        a.check_output(out, source, *[link] if link else [])
    options: Any = {"types": a.types_of(types), "categories": a.split(categories), "sheet": sheet}
    found = Bank(
        source, scale, columns=a.columns_of(columns), population=a.split(population), **options
    )
    if link:
        found = found.link(Bank(link, columns=a.columns_of(link_columns)), **a.given(method=method))
        remark(
            "new ability = {slope:.4f} * old + {intercept:.4f}, with a linking error of "
            "{error:.4f} from {items:.0f} common items.".format_map(found.linking)  # type: ignore[arg-type]
        )
    if out:
        found.save(out)
        remark(f"Saved {out}")
    else:
        show(with_population_rows(found.table), form)

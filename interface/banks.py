"""The command `bank`: item parameters from a fit or a published table, perhaps on another scale."""

from pathlib import Path
from typing import Annotated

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
    link: Annotated[Path | None, Option(help="Put it on the scale of this other bank.")] = None,
    method: Annotated[a.Text, Option(help="--link: stocking-lord (default) or haebara.")] = None,
    form: a.FormatOption = Format.table,
) -> None:
    """Print or save an item bank, and link it to another."""
    from .posteriors.bank import Bank

    if method and not link:
        raise InputError("--method is for --link.")
    if out:
        a.check_output(out, source, *[link] if link else [])
    found = Bank(source, scale, types=a.types_of(types), categories=a.split(categories))
    if link:
        found = found.link(link, **a.given(method=method))
        remark(
            "new ability = {slope:.4f} * old + {intercept:.4f}, with a linking error of "
            "{error:.4f} from {items:.0f} common items.".format_map(found.linking)  # type: ignore[arg-type]
        )
    if out:
        found.save(out)
        remark(f"Saved {out}")
    else:
        show(found.table, form)

"""The commands for surveys and linking: `bank`, `plausible-values` and `group-means`."""

from pathlib import Path
from typing import Any

from . import flags as f
from .arguments import types_of
from .command import Flag, command, iz, table_command, taken
from .console import remark, show
from .files import check_output, is_saved, source_of
from .flags import listed, positional, repeated
from .zoo.runtime.errors import InputError

_CONDITIONING = Flag("The formula to condition on. [default: the fit's]")


@command(
    source=positional("A result that fit saved, or a table of parameters.", Path),
    out=Flag("Save the bank in this CSV file.", Path, guard=check_output),
    scale=Flag("1.7 for a table in the normal metric.", float, default=1),
    types=repeated("If the table has none: graded, or gpcm=q1,q2.", types_of),
    categories=listed("The items' labels. [default: from 0]"),
    columns=f.BANK_COLUMNS,
    sheet=f.FILE_FORMAT["sheet"],
    population=listed("The mean and SD of ability, as in 50,10."),
    group=Flag("A DIF fit: whose items to keep. [default: the reference's]"),
    link=Flag("Put it on the scale of this other bank.", Path),
    link_columns=f.BANK_COLUMNS._replace(help="As --columns, for the other bank."),
    method=Flag("--link: stocking-lord (default) or haebara."),
)
def bank(format: str, out: Path | None = None, link: Path | None = None, **options: Any) -> None:
    """Print or save an item bank, and link it to another."""
    from .zoo.items.bank_errors import COLUMNS
    from .zoo.items.bank_extras import as_saved

    method, columns = taken(options, "method"), options.pop("link_columns", None)
    if (method or columns) and not link:
        raise InputError("--method and --link-columns are for --link.")
    found = iz.Bank(**options)
    if link:
        found = found.link(iz.Bank(link, columns=columns), **method)
        remark(
            "new ability = {slope:.4f} * old + {intercept:.4f}, with a linking error of "
            "{error:.4f} from {items:.0f} common items.".format_map(found.linking)
        )
    if out:
        found.save(out)
        remark(f"Saved {out}")
    else:
        hidden = COLUMNS[1:] * (format == "table")
        show(as_saved(found.table).drop(columns=[*hidden], errors="ignore"), format)


table_command(
    "plausible_values",
    "Print draws of each person's ability, for analyses of the population.",
    result=f.SAVED,
    draws=Flag("How many for each person.", int, default=10),
    population=_CONDITIONING,
    scale=f.SCALE,
    seed=f.SEED,
    rotation=f.ROTATION,
)


@command(
    files=positional("Responses, or a result that fit saved as .nc.", list[Path]),
    by=listed("The columns that make the groups."),
    reference=Flag("Gaps are from this group. [default: the first]"),
    percentiles=listed("[default: 10,50,90]"),
    population=_CONDITIONING,
    draws=Flag("Plausible values. [default: 20]", int),
    scale=f.SCALE,
    **f.INTERVALS,
    seed=f.SEED,
    types=f.TYPES,
    **f.FIXED,
    **f.READING,
)
def group_means(files: list[Path], format: str, **options: Any) -> None:
    """Print groups' means, gaps and percentiles, with errors from the survey's design."""
    table = iz.group_means(iz.load(files[0]) if is_saved(files) else source_of(files), **options)
    for note in table.attrs["notes"]:
        remark(note)
    show(table, format)

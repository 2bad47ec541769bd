"""The kinds of flag, and the flags that several commands share."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from . import arguments as a, files
from .command import Flag

listed = partial(Flag, kind=list[str], parse=a.split)  # comma-separated, or repeated
switch = partial(Flag, kind=bool)
either = partial(Flag, kind=bool, spelling="--{0}/--no-{0}")
positional = partial(Flag, default=..., spelling="")


def repeated(help: str, parse: Callable[..., Any], *more: Any) -> Flag:
    """Return a flag that may be repeated, whose list of values goes to `parse` with `more`."""
    return Flag(help, list[str], lambda values: parse(values, *more))


def picture(noun: str) -> Flag:
    return Flag(f"Save {noun}: png, pdf or svg.", Path, guard=files.check_picture)


FILES = positional(
    "Responses: text, JSON, xlsx, SPSS, R and more. Several are forms or persons.", list[Path]
)
SAVED = positional("A result that fit saved.", Path, files.load)
BANK_COLUMNS = repeated("Our name for a bank's column, then its own: a=PARAM_A.", a.columns_of)
SAVED_OR_BANK = {
    "result": positional("A result that fit saved, or a bank's CSV file.", Path, files.fit_or_bank),
    "bank_columns": BANK_COLUMNS,
}
FIXED = {
    "fixed": Flag("A bank whose items keep their values: CSV or .nc.", Path, files.bank_of),
    "bank_columns": BANK_COLUMNS,
}
OUT = Flag("Save the result in this netCDF file.", Path, guard=files.check_result_path)
PROGRESS = either("Show progress bars. [default: on a terminal]")
PROB = Flag("The level of intervals.", float, default=0.95)
CORES = Flag("[default: all]", int)
SEED = Flag("The same seed gives the same draws.", int)
RUNNING = {"seed": SEED, "cores": CORES, "progress": PROGRESS}
ROTATION = Flag(
    "Exploratory: quartimin, varimax, promax, geomin or none.", str, a.rotation_of, "quartimin"
)
INTERVALS = {"prob": PROB, "rotation": ROTATION}
PRIORS = repeated("A set's name, or as in 'guessing=Beta(6, 16)'.", a.priors_of)
SCALE = listed("A reporting scale's mean and SD, as in 500,100.")
VARIANCE = Flag("cml, jml: full, or diagonal for Theorem 8 of Chen et al.")
TYPES = repeated("One item type, or as in 3pl=q1,q2. [default: 2pl or graded]", a.types_of)
POPULATION = Flag("A formula, as in 'group + age'; 1 pools the forms.")
DIF = {
    "factor": repeated(
        "A named factor, as in A=A1,A2,A3 or G=all.", a.named_lists, "--factor", "items"
    ),
    "types": TYPES,
    "reference": Flag("The reference group. [default: the largest]"),
    "effects": Flag("DIF: intercept (default), or both for slopes too."),
    "equal_variance": switch("DIF: the same in all groups."),
}

FILE_FORMAT = {
    "sheet": Flag("The sheet's name in a workbook."),
    "encoding": Flag("The text's encoding, as in cp1252."),
    "delimiter": Flag("A character, tab or space."),
}
SURVEY = {
    "covariates": listed("Columns for --population, as in female,hisei."),
    "weights": Flag("The column of survey weights, or of counts."),
    "frequency": either("The weights count persons. [default: by name]"),
    "jackknife": listed("The clusters' column; or as in JKZONE,JKREP."),
    "replicates": listed("Replicate weights: their columns, or their stem."),
    "fay": Flag("With --replicates: Fay's factor, jk1 or jk2."),
}
READING = {  # the options of `read_responses`
    "items": listed("The item columns, as in N1,N2,N3 or 'N*'."),
    "exclude": listed("Columns or items to leave out."),
    "group": Flag("The column that names their groups."),
    "drop_ungrouped": switch("Leave out persons who have no group."),
    "categories": repeated("The items' categories, lowest first; or sorted.", a.categories_of),
    "reverse": listed("Negatively worded items, to turn round."),
    "person": Flag("The column that names the persons."),
    "missing": repeated("Codes for no response, as in -9,99 or age=999.", a.codes_of),
    "key": Flag("The right answers: a file, BDAC, q1=B,q2=D, or no.", str, a.key_of),
    "scores": repeated("A score's codes, as in 1=10,11 or q7:1=10; or no.", a.scores_of),
    "omitted": repeated("Codes that score 0; '' is an empty cell.", a.codes_of),
    "not_reached": repeated("Codes that are missing in a fit, 0 in scores.", a.codes_of),
    "transpose": either("The rows are items, the columns persons."),
    "long": Flag("Long data's item and response columns, or no.", str, a.long_of),
    "header": Flag("The header's line number, yes or no.", str, a.header_of),
    **FILE_FORMAT,
    "columns": Flag("Fixed positions, as in id=1-4,responses=7-14."),
    **SURVEY,
}


def reading_without(*names: str) -> dict[str, Flag]:
    return {name: flag for name, flag in READING.items() if name not in names}

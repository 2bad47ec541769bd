"""Options that several commands share, the reading of their text, and the files that they name."""

import csv
import inspect
import os
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from .console import Format, remark
from .zoo.runtime.errors import InputError

_PICTURES = (".png", ".pdf", ".svg")
_TABLES = ".csv .tsv .txt .dat .json .jsonl .xlsx .xls .ods .sav .dta .parquet .rds .rda .html"
_NOT_RESULTS = (*_TABLES.split(), *_PICTURES)

Text = str | None
Number = int | None
Many = list[str] | None

Files = Annotated[
    list[Path],
    Argument(help="Responses: text, JSON, xlsx, SPSS, R and more. Several are forms or persons."),
]
Saved = Annotated[Path, Argument(help="A result that fit saved.")]
SavedOrBank = Annotated[Path, Argument(help="A result that fit saved, or a bank's CSV file.")]
FormatOption = Annotated[Format, Option("--format", help="How to print the table.")]
Progress = Annotated[bool | None, Option(help="Show progress bars. [default: on a terminal]")]
Prob = Annotated[float, Option(help="The level of intervals.")]
Cores = Annotated[Number, Option(help="[default: all]")]
Rotation = Annotated[str, Option(help="Exploratory: quartimin, varimax, promax, geomin or none.")]
Priors = Annotated[Many, Option(help="A set's name, or as in 'guessing=Beta(6, 16)'.")]
Scale = Annotated[Many, Option(help="A reporting scale's mean and SD, as in 500,100.")]
Seed = Annotated[Number, Option(help="The same seed gives the same draws.")]
Out = Annotated[Path | None, Option(help="Save the result in this netCDF file.")]
Factor = Annotated[Many, Option(help="A named factor, as in A=A1,A2,A3 or G=all.")]
Reference = Annotated[Text, Option(help="The reference group. [default: the largest]")]
EqualVariance = Annotated[bool, Option("--equal-variance", help="DIF: the same in all groups.")]
Variance = Annotated[Text, Option(help="jml: full, or diagonal for Theorem 8 of Chen et al.")]

Types = Annotated[Many, Option(help="One item type, or as in 3pl=q1,q2. [default: 2pl or graded]")]
Effects = Annotated[Text, Option(help="DIF: intercept (default), or both for slopes too.")]
Population = Annotated[Text, Option(help="A formula, as in 'group + age'; 1 pools the forms.")]
Fixed = Annotated[Path | None, Option(help="A bank whose items keep their values: CSV or .nc.")]
BankColumns = Annotated[Many, Option(help="Our name for a bank's column, then its own: a=PARAM_A.")]

Sheet = Annotated[Text, Option(help="The sheet's name in a workbook.")]
Encoding = Annotated[Text, Option(help="The text's encoding, as in cp1252.")]
Delimiter = Annotated[Text, Option(help="A character, tab or space.")]
_READING = {
    "items": Annotated[Many, Option(help="The item columns, as in N1,N2,N3 or 'N*'.")],
    "exclude": Annotated[Many, Option(help="Columns or items to leave out.")],
    "group": Annotated[Text, Option(help="The column that names their groups.")],
    "drop_ungrouped": Annotated[
        bool | None, Option("--drop-ungrouped", help="Leave out persons who have no group.")
    ],
    "categories": Annotated[Many, Option(help="The items' categories, lowest first; or sorted.")],
    "reverse": Annotated[Many, Option(help="Negatively worded items, to turn round.")],
    "person": Annotated[Text, Option(help="The column that names the persons.")],
    "missing": Annotated[Many, Option(help="Codes for no response, as in -9,99 or age=999.")],
    "key": Annotated[Text, Option(help="The right answers: a file, BDAC, q1=B,q2=D, or no.")],
    "scores": Annotated[Many, Option(help="A score's codes, as in 1=10,11 or q7:1=10; or no.")],
    "omitted": Annotated[Many, Option(help="Codes that score 0; '' is an empty cell.")],
    "not_reached": Annotated[Many, Option(help="Codes that are missing in a fit, 0 in scores.")],
    "transpose": Annotated[bool | None, Option(help="The rows are items, the columns persons.")],
    "long": Annotated[Text, Option(help="Long data's item and response columns, or no.")],
    "header": Annotated[Text, Option(help="The header's line number, yes or no.")],
    "sheet": Sheet,
    "encoding": Encoding,
    "delimiter": Delimiter,
    "columns": Annotated[Text, Option(help="Fixed positions, as in id=1-4,responses=7-14.")],
    "covariates": Annotated[Many, Option(help="Columns for --population, as in female,hisei.")],
    "weights": Annotated[Text, Option(help="The column of survey weights, or of counts.")],
    "frequency": Annotated[
        bool | None, Option(help="The weights count persons. [default: by name]")
    ],
    "jackknife": Annotated[Many, Option(help="The clusters' column; or as in JKZONE,JKREP.")],
    "replicates": Annotated[Many, Option(help="Replicate weights: their columns, or their stem.")],
    "fay": Annotated[Text, Option(help="With --replicates: Fay's factor, jk1 or jk2.")],
}
SURVEY = ("covariates", "weights", "frequency", "jackknife", "replicates", "fay")

Command = Callable[..., None]
Reading = dict[str, Any]  # the options of `read_responses` that were given


def split(values: Many) -> Many:
    """Lists are comma-separated or repeated; a name that has a comma goes in double quotes."""
    rows = csv.reader(values or [], skipinitialspace=True)
    return [name.strip() for row in rows for name in row] if values else None


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def reads(*left_out: str) -> Callable[[Command], Command]:
    """Give a command the flags of `read_responses`, which it gets as its argument `reading`."""
    flags = {name: kind for name, kind in _READING.items() if name not in left_out}
    parse: dict[str, Any] = {"long": _long, "header": _header, "key": _key, "scores": _scores}
    parse |= dict.fromkeys(
        ["items", "exclude", "reverse", "covariates", "jackknife", "replicates"], split
    )
    parse |= dict.fromkeys(["missing", "omitted", "not_reached"], _codes)
    parse["categories"] = lambda values: "sorted" if values == ["sorted"] else _codes(values)

    def with_flags(command: Command) -> Command:
        @wraps(command)
        def run(**values: Any) -> None:
            texts = {name: values.pop(name) for name in flags}
            parsed = {name: parse[name](texts[name]) for name in parse.keys() & texts.keys()}
            command(**values, reading=given(**texts | parsed))

        own = [p for name, p in inspect.signature(command).parameters.items() if name != "reading"]
        return _with_flags(run, own, flags)

    return with_flags


def source_of(files: list[Path]) -> Any:
    """One file of responses, a list of them, or a mapping if each is given as NAME=FILE."""
    if all("=" in file.parts[0] and not os.path.lexists(file) for file in files if file.parts):
        if len(named := dict(str(file).partition("=")[::2] for file in files)) < len(files):
            raise InputError("Give each file a name of its own, as in A=a.csv B=b.csv.")
        return named
    return files if len(files) > 1 else files[0]


def _with_flags(run: Command, own: list[inspect.Parameter], flags: dict[str, Any]) -> Command:
    """Return `run` with the signature that Typer reads: its own parameters, and more flags."""
    keyword = inspect.Parameter.KEYWORD_ONLY
    own += [inspect.Parameter(n, keyword, default=None, annotation=k) for n, k in flags.items()]
    run.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
    return run


def read(files: list[Path], reading: Reading) -> Any:
    """The responses, after saying how they were read."""
    from .zoo.data.readers import read_responses

    data = read_responses(source_of(files), **reading)
    remark(data)
    return data


def loaded(files: list[Path]) -> dict[str, Any]:
    """Saved results under their files' names, or their paths if two names are the same."""
    from .posteriors.storage import load

    names = [file.stem for file in files]
    if len(set(names)) < len(names):
        names = [str(file) for file in files]
    return {name: load(file) for name, file in zip(names, files, strict=True)}


def _is_no(value: str) -> bool:
    return value.lower() in ("no", "false", "none")


def _codes(values: Many) -> Any:
    """Read codes for all items, and each COLUMN=CODES. An empty value stands for an empty cell."""
    by_column: dict[str, Any] = {}
    for value in values or ():
        named = re.fullmatch(r'([^,"=]+)=([^=]*)', value)
        name, codes = named.groups() if named else ("*", value)
        by_column.setdefault(name, []).extend(split([codes or '""']) or ())
    return by_column if by_column.keys() - {"*"} else by_column.get("*")


def _key(value: Text) -> Any:
    return False if value in ("no", "false", "none") else value


def _scores(values: Many) -> Any:
    """Read each SCORE=CODES for all items, or each ITEM:SCORE=CODES."""
    if not values or (len(values) == 1 and _is_no(values[0])):
        return False if values else None
    by_item: dict[str, Any] = {}
    for name, codes in named_lists("--scores", "codes", values).items():
        item, _, score = name.rpartition(":")
        by_item.setdefault(item, {})[score] = codes
    if "" in by_item and len(by_item) > 1:
        raise InputError("--scores names an item every time, as in q7:1=10,11, or never.")
    return by_item.get("", by_item)


def _long(value: Text) -> Any:
    return value and (False if _is_no(value) else tuple(split([value]) or ()))


def _header(value: Text) -> Any:
    if value is None or value.isdecimal():
        return value and int(value)
    if not _is_no(value) and value.lower() not in ("yes", "true"):
        raise InputError(f"--header takes a line number, yes or no; got {value!r}.")
    return not _is_no(value)


def rotation_of(value: str) -> Text:
    return None if _is_no(value) else value


def priors_of(values: Many) -> Any:
    if not values or (len(values) == 1 and "=" not in values[0]):
        return values[0] if values else None
    return {name.strip(): text for name, _, text in (value.partition("=") for value in values)}


def factors_of(number: Number, named: Many, items: tuple[str, ...]) -> Any:
    """From --factors, or from each --factor NAME=ITEMS; NAME=all lists every item."""
    if not named:
        return 1 if number is None else number
    if number is not None:
        raise InputError("Give --factors for an exploratory model, or --factor, but not both.")
    members = named_lists("--factor", "items", named)
    return {
        name: items if own == ["all"] and "all" not in items else own
        for name, own in members.items()
    }


def named_lists(option: str, noun: str, values: Many) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for value in values or []:
        name, equals, listed = (part.strip() for part in value.partition("="))
        if not equals or name in members:
            raise InputError(
                f"{option} takes a new name and its {noun}, as in A=A1,A2; got {value!r}."
            )
        members[name] = split([listed])
    return members


def types_of(values: Many, noun: str = "type") -> Any:
    """Return one type or rule for all items, or a mapping from item to it."""
    if not values or (len(values) == 1 and "=" not in values[0]):
        return values[0] if values else None
    flag = "--types" if noun == "type" else f"--{noun}"
    pairs = [(i, kind) for kind, items in named_lists(flag, "items", values).items() for i in items]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{flag} gives an item more than one {noun}.")
    return dict(pairs)


def columns_of(values: Many) -> dict[str, list[str]] | None:
    """Read pairs such as a=PARAM_A. More names may follow one, as in unused=infit,outfit."""
    columns: dict[str, list[str]] = {}
    for value in split(values) or []:
        if "=" in value:
            ours, value = value.split("=", 1)
        elif not columns:
            raise InputError(f"A bank's columns are given as in a=PARAM_A; got {value!r}.")
        columns.setdefault(ours.strip(), []).append(value.strip())
    return columns or None


def with_bank_columns(command: Command) -> Command:
    """Give --bank-columns to a command that takes a bank, or `--fixed`."""
    own = list(inspect.signature(command).parameters.values())
    if not (names := [p.name for p in own if p.annotation in (SavedOrBank, Fixed)]):
        return command

    @wraps(command)
    def run(bank_columns: Many, **values: Any) -> None:
        if columns := columns_of(bank_columns):
            from .posteriors.bank import Bank

            if not values[names[0]]:
                raise InputError("--bank-columns is for --fixed.")
            values[names[0]] = Bank(values[names[0]], columns=columns)
        command(**values)

    return _with_flags(run, own, {"bank_columns": BankColumns})


def bank_of(path: Path | None) -> Any:
    from .posteriors.bank import Bank

    return Bank(path) if isinstance(path, Path) else path


def saved_or_bank(path: Path) -> Any:
    """Return the result in a file, or the bank if its name is that of a table."""
    from .posteriors.storage import load
    from .zoo.data.readers.files import split_sheet

    if not isinstance(path, Path):  # --bank-columns has read it
        return path
    return bank_of(path) if split_sheet(path)[0].suffix.lower() in _TABLES.split() else load(path)


def with_named_covariates(reading: Reading, formula: Text) -> Reading:
    """Return the reader's options, with the covariates that a formula names."""
    if formula is None:
        return reading
    from .zoo.population.formula import GROUP, names_in, terms_of

    known = reading.get("covariates", [])
    names = [
        name for name in names_in(terms_of(formula, known, reading.get("group"))) if name != GROUP
    ]
    return reading | {"covariates": list(dict.fromkeys([*known, *names]))}


def check_output(path: Path, *inputs: Path) -> None:
    """Find a path that cannot or should not be written, before the work starts."""
    from .zoo.data.readers.files import split_sheet
    from .zoo.runtime.writing import check_writable

    for file, _ in (split_sheet(own) for own in inputs if isinstance(own, Path)):
        if path.exists() and file.exists() and path.samefile(file):
            raise InputError(
                f"The output's path names the data file {str(file)!r}; choose another path."
            )
    check_writable(path)


def check_result_path(path: Path, *inputs: Path) -> None:
    """Find a path that a result cannot or should not be saved to, before the work starts."""
    from .posteriors.storage import check_replaceable

    check_output(path, *inputs)
    if path.suffix.lower() in _NOT_RESULTS:
        raise InputError(
            f"--out saves a result as netCDF, and {str(path)!r} names another kind of file. End "
            "it in .nc; for a table, then run `itemzoo summary FILE.nc --format csv`."
        )
    check_replaceable(path)


def check_picture(path: Path, *sources: Path) -> None:
    from .zoo.runtime.writing import refuse_to_replace

    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"A picture's name must end in .png, .pdf or .svg; got {str(path)!r}.")
    check_output(path, *sources)
    # Matplotlib signs a file of each of these formats with its name.
    refuse_to_replace(path, "a plot", lambda file: b"Matplotlib" in file.read_bytes())


def save_picture(figure: Any, path: Path) -> None:
    from .zoo.runtime.writing import replacing

    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())
    remark(f"Saved {path}")

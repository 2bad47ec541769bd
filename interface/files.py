"""The files that commands read, and the checks on those that they write."""

import os
from pathlib import Path
from typing import Any

from .command import iz
from .console import remark
from .zoo.runtime.errors import InputError
from .zoo.runtime.writing import check_writable, refuse_to_replace, replacing

_PICTURES = (".png", ".pdf", ".svg")
_TABLES = ".csv .tsv .txt .dat .json .jsonl .xlsx .xls .ods .sav .dta .parquet .rds .rda .html"
_NOT_RESULTS = (*_TABLES.split(), *_PICTURES)


def source_of(files: list[Path]) -> Any:
    """One file of responses, a list of them, or a mapping if each is given as NAME=FILE."""
    if all("=" in file.parts[0] and not os.path.lexists(file) for file in files if file.parts):
        if len(named := dict(str(file).partition("=")[::2] for file in files)) < len(files):
            raise InputError("Give each file a name of its own, as in A=a.csv B=b.csv.")
        return named
    return files if len(files) > 1 else files[0]


def read(files: list[Path], reading: dict[str, Any], formula: str | None = None) -> Any:
    """Return the responses, with any covariates that a formula names. Say how they were read."""
    if formula is not None:
        from .zoo.population.formula import GROUP, names_in, terms_of

        known = reading.get("covariates", [])
        names = [n for n in names_in(terms_of(formula, known, reading.get("group"))) if n != GROUP]
        reading = reading | {"covariates": list(dict.fromkeys([*known, *names]))}
    remark(data := iz.read_responses(source_of(files), **reading))
    return data


def is_saved(files: list[Path]) -> bool:
    """Whether the files are one saved result, for a command that also takes responses."""
    return [file.suffix.lower() for file in files] == [".nc"]


def load(path: Path | str) -> Any:
    return iz.load(path)


def load_with_warnings(path: Path) -> Any:
    from .posteriors.format import problems_of

    for problem in problems_of(result := load(path)):
        remark(f"Warning: {problem}")
    return result


def load_by_name(files: list[Path]) -> dict[str, Any]:
    """Return results under their files' names, or their paths if two names are the same."""
    is_unique = len({file.stem for file in files}) == len(files)
    return {file.stem if is_unique else str(file): load(file) for file in files}


def bank_of(path: Any) -> Any:
    return iz.Bank(path) if isinstance(path, Path) else path  # unless --bank-columns has read it


def fit_or_bank(path: Any) -> Any:
    """Return the result in a file, or the bank if its name is that of a table."""
    from .zoo.data.readers.files import split_sheet

    is_fit = isinstance(path, Path) and split_sheet(path)[0].suffix.lower() not in _TABLES.split()
    return load(path) if is_fit else bank_of(path)


def check_output(path: Path, *inputs: Path) -> None:
    """Find a path that cannot or should not be written, before the work starts."""
    from .zoo.data.readers.files import split_sheet

    for file, _ in map(split_sheet, inputs):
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
    if path.suffix.lower() not in _PICTURES:
        raise InputError(f"A picture's name must end in .png, .pdf or .svg; got {str(path)!r}.")
    check_output(path, *sources)
    # Matplotlib signs a file of each of these formats with its name.
    refuse_to_replace(path, "a plot", lambda file: b"Matplotlib" in file.read_bytes())


def save_picture(figure: Any, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower())
    remark(f"Saved {path}")

"""The one entry point through which every model and command gets its data."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...runtime.errors import InputError, counted, listing, warn
from ..background import Roles
from ..coding import Label, PerItem
from ..responses import Responses
from .background import expand_series
from .files import Source, file_table
from .forms import forms_in, read_forms
from .frames import memory_table
from .keys import read_key
from .labels import distinct_labels, with_names_as, with_unique_names
from .long import read_long, read_person_files
from .options import Reader
from .orientation import NoPersonColumnError, long_columns, transposed
from .positions import with_strings_split
from .recoding import READ_ALREADY, read_again, with_reversed
from .scale_ends import refuse_two_origins
from .sparse import is_sparse, read_sparse
from .stray_codes import without_covariate_codes
from .table import Column, Rows, Table
from .wide import read_wide
from .workbooks import may_hold_responses

Codes = Label | Iterable[Label] | Mapping[Any, Label | Iterable[Label]]


def read_responses(
    source: Any,
    *,
    items: Iterable[Hashable] | None = None,
    exclude: Iterable[Hashable] | None = None,
    person: Hashable | None = None,
    group: Hashable | None = None,
    drop_ungrouped: bool = False,
    missing: Codes | None = None,
    categories: Iterable[Label] | Mapping[Any, Iterable[Label]] | None = None,
    reverse: Iterable[Hashable] | None = None,
    key: Any = None,
    scores: Mapping[Any, Any] | None = None,
    omitted: Codes | None = None,
    not_reached: Codes | None = None,
    transpose: bool | None = None,
    long: Sequence[Hashable] | Literal[False] | None = None,
    header: int | bool | None = None,
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    columns: Any = None,
    covariates: Iterable[Hashable] | None = None,
    weights: Hashable | None = None,
    frequency: bool | None = None,
    jackknife: Hashable | Sequence[Hashable] | None = None,
    replicates: Iterable[Hashable] | None = None,
    fay: float | str | None = None,
) -> Responses:
    """Read the responses of persons to items, and code them for a model.

    Nothing is dropped or recoded silently: print the result to see how it was read. A guess that
    you should check is also an `ItemzooWarning`.

    Parameters
    ----------
    source : path, DataFrame, array, sparse matrix or Responses
        Delimited or fixed-width text, JSON, a workbook, or an SPSS, Stata, SAS, R or Parquet file;
        or a table in memory. In a SciPy sparse matrix, or its .npz file, the stored entries are
        the responses. A list or mapping of paths and DataFrames holds test forms, which are joined
        by item name; long data without a column of persons are one person a file instead. A sheet
        may follow any path, as in "book.xlsx#data". A `Responses` is returned as it is, unless
        options select or recode it.
    items : list of str, optional
        The items, in the order wanted. By default, every column that looks like an item.
        In a name that the table lacks, ``*`` stands for any text, so ``"M0*"`` is many items.
        The columns of an array, or of a file without a header, are item1, item2 and so on.
    exclude : list of str, optional
        Columns or items to leave out.
    person : str, optional
        The column of person labels. By default, a DataFrame's index, the row names that R and
        pandas write, or the numbers from 0.
    group : str, optional
        The column of group labels.
    drop_ungrouped : bool
        Leave out the persons who have no group. By default they are an error.
    missing : code, list of codes, or mapping from item to codes, optional
        Codes for "no response", besides an empty cell, NA, N/A, NaN, NULL and a full stop. In a
        mapping, here and below, "*" stands for all other items.
    categories : list, or mapping from item to list, optional
        Every category, lowest first. This orders text levels, declares categories that nobody
        chose, and confirms a value such as 99 as real. By default, an item's observed values.
        "sorted" takes text in alphabetical order, as suits nominal items.
    reverse : list of str, optional
        Negatively worded items, whose categories are turned round. A fit needs this only for what
        adds up the responses: sum scores, alpha and the effect of DIF on the whole test.
    key : mapping, list, str or path, optional
        The right answers, by item name or in the items' order, as in "BDAC"; an item may have
        several. A right answer scores 1, and any other 0. By default a row that is labelled as a
        key is used, and False takes such a row as a person.
    scores : mapping, optional
        Each score's codes, as in ``{0: [70, 79], 1: [10, 11], 2: [20, 21]}``, for the items that
        the key does not score; or such a mapping for each item.
    omitted, not_reached : code, list of codes, or mapping from item to codes, optional
        An omitted answer scores 0. One that was not reached is missing in a fit, and 0 in scores.
        "" stands for an empty cell. A not-reached code that is also an omitted code, an empty cell
        or the score 0 counts only in the run that ends a person's answers.
    transpose : bool, optional
        Whether the rows are the items and the columns the persons. By default they are not, and a
        table that seems to be so is warned of.
    long : (str, str) or False, optional
        The item column and the response column of data with one response a row. By default,
        such data are recognised by their column names; False reads the table as wide.
    header : int or False, optional
        The header's line or spreadsheet row, counted from 1, or False if there is none.
    sheet : str, optional
        The name of the sheet, or of the R object, where a file has more than one table.
    encoding : str, optional
        The file's encoding, such as "cp1250". UTF-8 and UTF-16 are recognised.
    delimiter : str, optional
        The character between cells; " " stands for any run of spaces and tabs.
    columns : str or mapping, optional
        The positions in a fixed-width file, counted from 1, as in "id=1-4,responses=7-14" or
        ``{"id": (1, 4), "responses": (7, 14)}``. Each character of ``responses`` is an item.
    covariates : list of str, optional
        Columns of numbers or labels, for a model's `population` and for `group_means`. `missing`
        applies to one if it is a mapping that names it, or if the code lies apart from its values.
        Such a code is otherwise refused; ``missing={"age": ""}`` confirms all values as real.
    weights : str, optional
        The column of survey weights, or of the number of persons who gave each row's responses.
    frequency : bool, optional
        Whether the weights are such counts, so that each row is repeated. By default they are, if
        they are whole numbers in a column with a name such as count, freq or n.
    jackknife : str or pair of str, optional
        The column of clusters, such as schools; or those of the zones and of the half within a
        zone, as in TIMSS's ``("JKZONE", "JKREP")``.
    replicates : str or list of str, optional
        The columns of replicate weights, or the stem of their numbered names, such as "W_FSTR".
    fay : float or {"jk1", "jk2"}, optional
        With `replicates`: Fay's factor, which is 0.5 in PISA, or the kind of jackknife.
        Under "jk2", two replicates of one zone are recognised, and count half each.

    Returns
    -------
    Responses
        With `items`, `persons` and `groups` in the order of the input, each item's `categories`,
        the `codes` (positions among the categories, -1 for missing), and `notes` on all that was
        set aside or recoded. With a key, it keeps the `key` and the raw `options`. It has
        any `covariates`, and the `weights` scaled to sum to the number of persons.

    Raises
    ------
    InputError
        If the data cannot be read or are ambiguous. The message names the place and the option
        that settles it.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.read_responses(iz.datasets.bfi(), items=["N1", "N2", "N3"], group="gender")
    >>> data.categories["N1"]
    (1, 2, 3, 4, 5, 6)
    >>> iz.read_responses([[1, 2], [2, -9], [3, 1]], missing=-9).codes.tolist()
    [[0, 1], [1, -1], [2, 0]]
    >>> iz.read_responses([["B", "C"], ["A", "9"], ["B", "D"]], key="BD", omitted=9).codes.tolist()
    [[1, 0], [0, 0], [1, 1]]
    """
    given = dict(locals())
    reader = Reader.of(**{name: given[name] for name in given if name not in ("source", "key")})
    reader.key = read_key(key)
    if isinstance(source, Responses) and any(map(source.coding.omitted.of, reader.reverse)):
        raise InputError("Omitted answers have the lowest score. Give `reverse` with `omitted`.")
    changes = items, exclude, missing, categories, key, scores, omitted, not_reached
    if isinstance(source, Responses) and all(option is None for option in changes):
        reader.allow_only((), READ_ALREADY, is_table=False)
        return with_reversed(source, reader.reverse)
    return with_reversed(read_with(source, reader), reader.reverse)


def group_column(source: Any, asked: Any) -> Any:
    """Return the column of the groups: the one asked for, or a DataFrame's ``group``."""
    has_one = isinstance(source, pd.DataFrame) and "group" in source.columns
    return "group" if asked is None and has_one else asked


def read_with(source: Any, given: Reader) -> Responses:
    reader, forms = replace(given, notes={}), forms_in(source)
    try:
        data = read_forms(forms, _read, reader) if forms else _read(source, reader)
    except NoPersonColumnError as error:
        if not (files := forms_in([source]) if isinstance(source, Source) else forms):
            raise InputError(str(error)) from None
        data = read_person_files(files, _table, error.pair, reader := given)
    if not isinstance(source, Responses):
        data = without_covariate_codes(data, reader)
        divisions = {f"{name!r} =": labels for name, labels in data.covariates.items()}
        grouped = {} if data.groups is None else {"the group": data.groups}
        refuse_two_origins(data, grouped | divisions, reader.categories)
    if len(empty := data.persons[data.answered == 0]):
        who = counted(len(empty), "person")
        reader.warn(f"Kept in place {who} with no responses: {listing(empty)}.")
    for message in filter(reader.notes.get, reader.notes):
        warn(message)
    return replace(data, notes=tuple(reader.notes))


def _table(source: Any, reader: Reader) -> Table:
    if isinstance(source, Source):
        table = file_table(source, reader, partial(may_hold_responses, reader))
    else:
        reader.allow_only((), "data in memory")
        named = {*reader.person_columns(), *(reader.long or ()), *reader.group_names}
        table = memory_table(source, named)
    return table if table.long or reader.transpose else with_names_as(table, reader)


def _read(source: Any, reader: Reader) -> Responses:
    if isinstance(source, Responses):
        return read_again(source, reader)
    if is_sparse(source):
        _refuse_unnamed_form(reader)
        return read_sparse(source, reader)
    table = _table(source, reader)
    if reader.transpose:
        if reader.long or table.long:
            raise InputError("The `transpose` option does not apply to long data.")
        table, reader.long = transposed(table, reader), False
    elif not (reader.long or table.long):
        table = with_strings_split(table, reader)
    table = with_unique_names(table, reader)
    if reader.of_fit:
        _find_fitted_columns(table, reader)
    if table.numbered and not reader.long:
        _refuse_unnamed_form(reader)
    expand_series(table, reader)
    names = long_columns(table, reader)
    return read_long(table, names, reader) if names else read_wide(table, reader)


def _find_fitted_columns(table: Table, reader: Reader) -> None:
    """Look among new persons' columns for the fit's groups and covariates."""
    reader.group = reader.group or next((n for n in reader.group_names if n in table.by_name), None)
    lacking = [name for name in reader.roles.covariates if name not in table.by_name]
    if len(lacking) == len(reader.roles.covariates) and not reader.needs_covariates:
        reader.roles = Roles()
    elif lacking:
        raise InputError(f"The new persons lack {listing(lacking)}, which the population uses.")


def _refuse_unnamed_form(reader: Reader) -> None:
    if reader.of_form:
        raise InputError("Its columns have no names, and forms are joined by their items' names.")


def read_grouped(source: Any, group: Any, user: str, covariates: Any = None) -> Responses:
    """Read responses with their groups.

    `group` is None, a column's name, or each person's label. A Series is matched by its index if
    that holds just these persons.
    """
    group = group_column(source, group)
    if isinstance(group, Hashable):
        data = read_responses(source, group=group, covariates=covariates or None)
    else:
        data = read_responses(source, covariates=covariates or None)
        labels = pd.Series(group) if np.ndim(group) == 1 else pd.Series()
        if len(labels) != len(data.persons):
            raise InputError(
                f"`group` must be a column's name, or one label for each of the "
                f"{len(data.persons):,} persons."
            )
        if isinstance(group, pd.Series):
            index = source.index if isinstance(source, pd.DataFrame) else data.persons
            if index.is_unique and index.isin(labels.index).all():
                labels = labels.loc[index]
        column = Column.of("group", labels.array, Rows("person", data.persons))
        positions, names = distinct_labels(column, "group")
        data = replace(data, groups=names.take(positions))
        if not isinstance(source, Responses):
            refuse_two_origins(data, {"the group": data.groups}, PerItem())
    if data.groups is None:
        raise InputError(
            f"{user} needs each person's group. Name its column with the `group` option."
        )
    return data

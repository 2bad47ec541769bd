"""What a bank keeps beside its items' parameters: the coding of answers, and the population.

The coding has columns of its own. The population has rows of the type ``population``, each with a
``value`` for each factor, or with a text under ``detail``.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.coding import NO_ANSWER, Coding, Label, PerItem, Scale
from ..data.readers.table import Table
from ..data.readers.values import parse
from ..runtime.errors import InputError, listing
from .bank_columns import cells_in
from .bank_errors import COLUMNS

POPULATION, ERRORS = "population", "errors"  # in a table's `attrs`; the first is also a row's type

_LISTS = {"key": "right_answer", "options": "answer_options"}
_LISTS |= {name: f"{name}_codes" for name in NO_ANSWER}
_SCORES, _POSITION, _DETAIL = "score_codes", "test_position", "detail"
_ROW = re.compile(r"(\w+)(?:\[(.*)\])?", re.DOTALL)
_LOCATIONS, _SPREADS = ("ability_mean", "constant"), ("ability_sd", "residual_sd")
_NUMBERS = (*_LOCATIONS, *_SPREADS, "coefficient", "origin", "unit")
_TEXTS = ("formula", "group", "reference", "covariate", "missing_codes")


def labels_text(labels: Iterable[Label], possible: Iterable[bool]) -> str | None:
    """Return labels as in 0|(1)|2, with brackets around one that the item gives no probability."""
    texts = (str(label).replace("\\", "\\\\").replace("|", "\\|") for label in labels)
    texts = (re.sub(r"^\(", r"\\(", text) for text in texts)
    return "|".join(t if has else f"({t})" for t, has in zip(texts, possible, strict=False)) or None


def labels_in(text: str) -> tuple[Scale, list[bool]]:
    """Undo `labels_text`."""
    parts = [part.strip() for part in re.findall(r"(?:\\.|[^|\\])+", text)]
    has = [part[:1] + part[-1:] != "()" for part in parts]
    bare = (part if kept else part[1:-1] for part, kept in zip(parts, has, strict=True))
    return tuple(parse(re.sub(r"\\(.)", r"\1", part)) for part in bare), has


def _codes_text(codes: Sequence[Label]) -> str | None:
    return labels_text(
        [code if code != "" else "blank" for code in codes], [c != "" for c in codes]
    )


def _codes_in(text: str) -> Scale:
    return tuple(code if has else "" for code, has in zip(*labels_in(text), strict=True))


@dataclass(frozen=True, eq=False)
class Extras:
    """`numbers` and `texts` hold the population's rows by name, as in ``ability_sd[boys]``."""

    coding: Coding = field(default_factory=Coding)
    numbers: dict[str, np.ndarray] = field(default_factory=dict)  # each by factor
    texts: dict[str, str] = field(default_factory=dict)

    def named(self, stem: str) -> dict[str, Any]:
        """Return the rows such as ``stem[label]``, by label."""
        rows = {**self.numbers, **self.texts}
        return {n[len(stem) + 1 : -1]: row for n, row in rows.items() if n.startswith(f"{stem}[")}

    def reporting_scale(self) -> Extras:
        """Return only the rows that say where a reporting scale starts, and what its unit is."""
        return Extras(numbers={n: v for n, v in self.numbers.items() if n in ("origin", "unit")})

    def reporting_as(self, other: Extras) -> Extras:
        """Return these extras with the reporting scale of another bank."""
        numbers = {n: v for n, v in self.numbers.items() if n not in ("origin", "unit")}
        return replace(self, numbers=numbers | other.reporting_scale().numbers)

    def rescaled(self, unit: Any, origin: Any) -> Extras:
        """Return the same population on the scale whose abilities are ``unit * old + origin``."""
        numbers = {
            name: unit * value + origin * name.startswith((*_LOCATIONS, "origin"))
            for name, value in self.numbers.items()
        }
        return replace(self, numbers=numbers)

    def added_to(self, frame: pd.DataFrame, items: Sequence[str], factors: Sequence[str]) -> Any:
        """Return a table of parameters, whose first rows are `items`, with the coding's columns.

        The population's rows go into its `attrs`, so that its own rows stay those of the items.
        """
        coding, columns = self.coding, dict[str, list[Any]]()
        for name, heading in _LISTS.items():
            codes = getattr(coding, name)
            codes = codes if isinstance(codes, PerItem) else PerItem((), codes)
            columns[heading] = [_codes_text(codes.of(item)) for item in items]
        pairs = ([f"{c}={s}" for c, s in coding.scores.get(item, {}).items()] for item in items)
        columns[_SCORES] = list(map(_codes_text, pairs))
        place = {item: str(number) for number, item in enumerate(coding.order, 1)}
        columns[_POSITION] = list(map(place.get, items))
        empty = [None] * (len(frame) - len(items))
        frame = frame.assign(**{name: c + empty for name, c in columns.items() if any(c)})
        texts = self.texts | (
            {"group": coding.group} if self.named("ability_mean") and coding.group else {}
        )
        for name, codes in coding.missing.by_item.items():
            if name not in items and codes and "formula" in texts:
                texts[f"missing_codes[{name}]"] = str(_codes_text(codes))
        values = pd.DataFrame.from_dict(self.numbers, "index", columns=_value_columns(factors))
        parts = [part for part in (values, pd.DataFrame({_DETAIL: texts})) if len(part)]
        frame.attrs = {POPULATION: pd.concat(parts).to_dict("index")} if parts else {}
        return frame


def population_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that `added_to` left in a table's `attrs`."""
    return pd.DataFrame.from_dict(frame.attrs.get(POPULATION, {}), "index").rename_axis("item")


def as_saved(frame: pd.DataFrame) -> pd.DataFrame:
    """Return a bank's table as a file holds it, with what its `attrs` have."""
    if ERRORS in frame.attrs:
        cells = pd.DataFrame.from_dict(json.loads(frame.attrs[ERRORS]), "index", columns=[*COLUMNS])
        frame = frame.assign(**cells.reindex(frame.get("item", frame.index)).to_dict("list"))
    if not len(rows := population_rows(frame).assign(type=POPULATION)):
        return frame
    whole = pd.concat([frame, rows.reset_index() if "item" in frame else rows])
    whole.attrs = {}
    return whole


def _value_columns(factors: Sequence[str]) -> list[str]:
    return [f"value_{name}" for name in factors] if len(factors) > 1 else ["value"]


def split_off(table: Table) -> tuple[Table, pd.DataFrame, Table | None]:
    """Return a table's parameters, their rows' coding and errors, and the population."""
    kinds = cells_in(table.by_name["type"], False) if "type" in table.by_name else []
    rows = np.array([str(kind).lower() == POPULATION for kind in kinds], bool)
    population, apart = None, [*_LISTS.values(), _SCORES, _POSITION, *COLUMNS]
    if rows.any():
        population, table = table.take(np.flatnonzero(rows)), table.take(np.flatnonzero(~rows))
    coding = {c.name: cells_in(c, c.name == _POSITION) for c in table.columns if c.name in apart}
    if population:
        apart += [name for name in table.by_name if re.fullmatch(f"value(_.*)?|{_DETAIL}", name)]
    kept = replace(table, columns=[column for column in table.columns if column.name not in apart])
    return kept, pd.DataFrame(coding, range(len(table.rows.labels))), population


def extras_of(columns: pd.DataFrame, population: Table | None, factors: Sequence[str]) -> Extras:
    """Read what `split_off` returned. `columns` must have the items' names for its index."""
    numbers, texts = _population_in(population, factors) if population else ({}, {})
    lists: dict[str, Any] = {}
    for name, heading in (_LISTS | {"scores": _SCORES}).items():
        cells = columns.get(heading, {}).items()
        lists[name] = {item: _codes_in(text) for item, text in cells if pd.notna(text)}
    stated = Extras(texts=texts).named("missing_codes")
    lists["missing"] |= {name: _codes_in(text) for name, text in stated.items()}
    lists |= {name: PerItem((), lists[name]) for name in NO_ANSWER}
    lists["scores"] = {i: dict(map(_code_and_score, pairs)) for i, pairs in lists["scores"].items()}
    order = tuple(columns[_POSITION].dropna().sort_values().index) if _POSITION in columns else ()
    coding = Coding(**lists, order=order, group=texts.pop("group", None))
    return Extras(coding, numbers, texts)


def _code_and_score(text: Label) -> tuple[Label, Label]:
    code, _, score = map(parse, str(text).rpartition("="))
    if code == "" or isinstance(score, str):
        raise InputError(f"The bank's {_SCORES} are written as in 70=0|10=1; got {text!r}.")
    return code, score


def _population_in(
    rows: Table, factors: Sequence[str]
) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Return the rows of numbers and of text, by name, once they are known to be whole."""

    def cells(name: str, are_numbers: bool) -> list[Any]:
        column = rows.by_name.get(name)
        return cells_in(column, are_numbers) if column else [None] * len(rows.rows.labels)

    if "item" in rows.by_name or rows.index is None:
        names = cells_in(rows.by_name.get("item", rows.columns[0]), False)
    else:
        names = list(rows.index)
    values = np.array([cells(name, True) for name in _value_columns(factors)], float).T
    numbers, texts = {}, {}
    for name, value, text in zip(map(str, names), values, cells(_DETAIL, False), strict=True):
        stem = found[1] if (found := _ROW.fullmatch(name)) else None
        is_positive = stem not in (*_SPREADS, "unit") or (value > 0).all()
        if stem in _NUMBERS and np.isfinite(value).all() and is_positive:
            numbers[name] = value
        elif stem in _TEXTS and text is not None:
            texts[name] = text
        else:
            raise InputError(
                f"The bank's row {name!r} cannot be used. A population has rows such as "
                "ability_mean and ability_sd, each with a number under "
                f"{listing(_value_columns(factors))}; an SD is positive."
            )
    for pair in (*zip(_LOCATIONS, _SPREADS, strict=True), ("origin", "unit")):
        one, other = (
            {n[len(stem) :] for n in numbers if n.partition("[")[0] == stem} for stem in pair
        )
        for label in one ^ other:
            raise InputError(
                f"The bank's population needs both {pair[0]}{label} and {pair[1]}{label}."
            )
    return numbers, texts

"""The formula of a population, and the columns of numbers that it makes of the covariates.

formulaic parses the formula and codes its terms. It is never asked to evaluate anything: each
factor is matched against the few forms in `_CALL`, so a formula can run no code.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.readers.table import unknown_name
from ..data.readers.values import as_text
from ..runtime.errors import InputError, listing, warn
from .gaps import Imputation

GROUP = "group"
MISSING = "missing"  # the level, and the indicator, of a covariate's gaps
MAX_COLUMNS = 1000
MAX_VALUES = 250_000_000  # persons x columns
MAX_IMPUTED = 40  # columns with gaps; more get indicators

_NAME = r"(?:`(?P<quoted>[^`]+)`|(?P<plain>[^\W\d][\w.]*))"
_CALL = re.compile(rf"(?P<call>C|center|scale|log|I)\({_NAME}(?: \*\* (?P<power>[2-4]))?\)")
_COMPONENTS = re.compile(r"pca\((\d{1,4}|0\.\d+)\)")
_MOST_CHARACTERS, _MOST_PRODUCTS = 50_000, 12
_FARTHEST = 12.0  # of a term's mean from 0, in its standard deviations, before it is centred
_JOINTLY = "."  # among what a bank states of each covariate, the name of their `Imputation`
_UNUSUAL, _ABSURD = 0.25, 5.0  # how far a new value is outside the fitted range, in its widths
_FORMS = "names, C(x), center(x), scale(x), log(x), I(x**2) and pca(10), joined by +, * or :"


def terms_of(formula: Any, known: Sequence[str], group: Any = None) -> list[tuple[str, ...]]:
    """Return each term's factors as text. A full stop stands for all the `known` covariates.

    The name of the `group` column stands for the groups.
    """
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise InputError(f"`population` must be a formula, such as 'group + age'; got {formula!r}.")
    plain = re.sub(r"`[^`]*`|I\([^()]*\)", "x", formula)
    products = plain.count("*") + plain.count("^") + plain.count("/")
    is_large = len(formula) > _MOST_CHARACTERS or products > _MOST_PRODUCTS
    if (
        is_large
        or len(powers := re.split(r"\*\*|\^", plain)) > 2
        or (len(powers) == 2 and not re.match(r"\s*2(?!\d)", powers[1]))
    ):
        raise InputError("The formula of `population` has too many products; list its terms.")
    try:
        parsed = Formula(formula, _context={"__formulaic_variables_available__": list(known)})
        factors = [term.factors for term in parsed]
    except (FormulaicError, AttributeError, SyntaxError, RecursionError, ValueError, TypeError):
        raise InputError(
            f"Cannot read the formula {formula[:200]!r}. It has no left side, and may hold "
            f"{_FORMS}."
        ) from None
    if not factors or str(factors[0][0]) != "1":
        raise InputError("A population's formula keeps its constant: leave out '0' and '- 1'.")
    if not known and re.search(r"(?<![\w.])\.(?![\w.])", plain):
        raise InputError("A formula's '.' stands for the `covariates` that were read; none was.")
    same = {f"I(`{group}`)": f"I(`{GROUP}`)"} if group not in (None, *known) else {}
    terms = (tuple(same.get(text, text) for text in map(_text, term)) for term in factors[1:])
    return list(dict.fromkeys(terms))


def _text(factor: Any) -> str:
    """Return a factor in a form that `_CALL` or `_COMPONENTS` matches, or refuse it."""
    if factor.eval_method.value == "lookup":
        return f"I(`{factor.expr}`)"
    call = _CALL.fullmatch(factor.expr)
    if _COMPONENTS.fullmatch(factor.expr) or (call and (call["call"] == "I" or not call["power"])):
        return str(factor.expr)
    raise InputError(f"A population's formula may hold {_FORMS}; not {factor.expr[:200]!r}.")


def names_in(terms: list[tuple[str, ...]]) -> list[str]:
    """Return the columns that some terms name."""
    calls = filter(None, (_CALL.fullmatch(factor) for term in terms for factor in term))
    return list(dict.fromkeys(call["quoted"] or call["plain"] for call in calls))


def quoted(name: str) -> str:
    """Return a column's name as a formula takes it."""
    return name if name.isidentifier() else f"`{name}`"


def _is_far(values: np.ndarray) -> bool:
    """Whether 0 is so far from the values, as from years, that no scale should be set there."""
    seen = values[~np.isnan(values)]
    return len(seen) > 1 and bool(abs(seen.mean()) > _FARTHEST * seen.std(ddof=1))


class _Factor:
    """One covariate under one function, with what that learned from the fitted persons."""

    levels: list[str] | None = None  # of a covariate of labels
    origin, centre, unit = 0.0, 0.0, 1.0  # a number's: before the function, and after it
    has_gaps, fill = False, 0.0  # whether its gaps have an indicator, and the number they get
    low, high = -np.inf, np.inf

    def __init__(self, text: str) -> None:
        call: Any = _CALL.fullmatch(text)
        self.name, self.call = call["quoted"] or call["plain"], call["call"]
        self.text, self.power = text, int(call["power"] or 1)
        self.is_bare = self.call == "I" and self.power == 1
        self.label = self.name if self.is_bare or self.call == "C" else text.replace("`", "")

    @property
    def written(self) -> str:
        return quoted(self.name) if self.is_bare else self.text

    @property
    def learned(self) -> dict[str, Any]:
        """The attributes that the fitted persons gave it."""
        fresh = _Factor(self.text)
        return {name: value for name, value in vars(self).items() if value != getattr(fresh, name)}

    def learn(self, table: pd.DataFrame, terms: list[tuple[str, ...]], imputes: bool) -> None:
        values = table[self.name]
        if (n_values := values.nunique()) <= 1 - values.hasnans:
            raise InputError(f"The covariate {self.name!r} is constant. Leave it out.")
        # A single value with gaps is a box that was ticked or left blank.
        self.has_gaps = bool(values.hasnans and (not imputes or n_values == 1))
        if self.call == "C" or values.dtype.kind != "f":
            if not (self.is_bare or self.call == "C"):
                raise InputError(f"{self.label} needs numbers, but {self.name!r} holds text.")
            is_ordered = isinstance(values.dtype, pd.CategoricalDtype)
            found = values.cat.categories if is_ordered else np.sort(values.dropna().unique())
            self.levels = list(dict.fromkeys([*map(as_text, found), *[MISSING] * self.has_gaps]))
            return
        read, self.low, self.high = self._numbers(values), values.min(), values.max()
        if self.call in ("center", "scale"):
            self.centre = values.mean()
            self.unit = values.std() if self.call == "scale" else 1.0
        elif self.call == "I" and (f"I(`{self.name}`)",) in terms and _is_far(read):
            self.origin, centred = values.mean(), f"center({self.name})"
            self.label = centred if self.is_bare else f"I({centred} ** {self.power})"
        elif (self.text,) in terms and _is_far(numbers := self.coded(read)):
            self.centre, self.label = np.nanmean(numbers), f"center({self.label})"
        self.fill = np.nanmean(self.coded(read))

    def _numbers(self, values: pd.Series) -> np.ndarray:
        if values.dtype.kind != "f":
            raise InputError(f"The covariate {self.name!r} must hold numbers, as in the fit.")
        if self.call == "log" and (values <= 0).any():
            raise InputError(f"{self.label} needs positive values, but has {values.min():g}.")
        return np.log(values.to_numpy()) if self.call == "log" else values.to_numpy()

    def coded(self, numbers: np.ndarray) -> np.ndarray:
        """Return the values that enter the columns, from those that it `read`."""
        return ((numbers - self.origin) ** self.power - self.centre) / self.unit

    def _check_range(self, values: pd.Series) -> None:
        """Name a new person's value that lies far from the fitted ones, as a missing code would."""
        least, most = (end.reduce(values.to_numpy(), initial=np.nan) for end in (np.fmin, np.fmax))
        excess, value = max((self.low - least, least), (most - self.high, most))
        if not excess > _UNUSUAL * (width := self.high - self.low):
            return
        facts = (
            f"The covariate {self.name!r} has the value {value:g}, but the fitted persons' run "
            f"from {self.low:g} to {self.high:g}. If it stands for a gap, give "
            f"missing={{{self.name!r}: {value:g}}}."
        )
        if excess > _ABSURD * width:
            raise InputError(f"{facts} The fit says nothing of persons so far away.")
        warn(f"{facts} Otherwise such a person's score rests on extrapolation.")

    def read(self, table: pd.DataFrame, imputes: bool) -> np.ndarray:
        """Return a column of its numbers or their logs, or one for each level; NaN is a gap."""
        values = table[self.name]
        if self.levels is None:
            if values.hasnans and not (self.has_gaps or imputes):
                warn(f"Some persons lack {self.name!r}, and were given the fitted persons' mean.")
            numbers = self._numbers(values)
            self._check_range(values)
            return numbers[:, None]
        codes, found = pd.factorize(values)
        is_level = bool(values.hasnans and (self.has_gaps or not imputes))
        labels = [*map(as_text, found), *[MISSING] * is_level]
        if unknown := [label for label in labels if label not in self.levels]:
            raise InputError(
                f"The covariate {self.name!r} was never {listing(unknown)} in the fitted data, but "
                f"only {listing(self.levels)}."
            )
        rows = np.array(labels, str)[:, None] == np.array(self.levels)
        return np.vstack([rows, np.full((1 - is_level, len(self.levels)), np.nan)])[codes]


class Stated(NamedTuple):
    """A population's covariates as a bank states them."""

    formula: str
    learned: dict[str, dict[str, Any]]  # each factor's transform or levels
    coefficient: pd.DataFrame  # columns x factors
    constant: np.ndarray  # by factor: what is added to every person's effects


class Columns:
    """The columns that some terms make of a table of covariates, and will make of any other.

    `names` labels them, and `is_optional` marks those that the user did not ask for one by one:
    the indicators of gaps, and any principal components.

    Gaps are imputed, given the `data` and the items x factors pattern `loads`. Without those, and
    beside principal components or past `MAX_IMPUTED`, they get indicators.
    """

    imputation: Imputation | None = None

    def __init__(
        self, terms: list[tuple[str, ...]], table: pd.DataFrame, data: Any = None, loads: Any = None
    ) -> None:
        for name in (name for name in names_in(terms) if name not in table):
            if not len(known := [column for column in table if column != GROUP]):
                raise InputError(
                    f"The formula names {name!r}, but the responses have no covariates. Read them "
                    f"with covariates=[{name!r}]; or for groups read them with `group`, and write "
                    "'group' in the formula."
                )
            raise unknown_name(name, "population", known, "covariate")
        asked = [found[1] for term in terms for f in term if (found := _COMPONENTS.fullmatch(f))]
        self._terms = [term for term in terms if not any(map(_COMPONENTS.fullmatch, term))]
        if len(asked) > 1 or any(len(term) > 1 for term in terms if term not in self._terms):
            raise InputError("A formula takes `pca` once, and in no product.")
        imputes = loads is not None and not asked
        self._set_up(lambda factor: factor.learn(table, terms, imputes))
        self.incomplete = [
            n for n in self.covariates if table[n].hasnans and table[n].nunique() > 1
        ]
        gappy = (term for term in self._terms if {*names_in([term])} & {*self.incomplete})
        if imputes and not (imputes := sum(map(self._width, gappy)) <= MAX_IMPUTED):
            self._set_up(lambda factor: factor.learn(table, terms, False))
        self._check_size(len(table))
        if imputes and self.incomplete:
            self.imputation = Imputation.of(self._read(table, True), data, loads)
        self.names = self._names()
        self.is_optional = [False] * len(self._products) + [True] * len(self.with_gaps)
        if asked:
            self._learn_components(float(asked[0]), table)

    def numeric(self) -> list[str]:
        """Return the covariates that are used as numbers, and not only as labels."""
        names = [factor.name for factor in self._factors.values() if factor.levels is None]
        return names + (self._rest.numeric() if self._rest else [])

    def _set_up(self, teach: Callable[[_Factor], None]) -> None:
        self._factors = {text: _Factor(text) for term in self._terms for text in term}
        for factor in self._factors.values():
            teach(factor)
        numeric = (factor for factor in self._factors.values() if factor.levels is None)
        self.with_gaps = list(dict.fromkeys(factor.name for factor in numeric if factor.has_gaps))
        self.covariates = [name for name in names_in(self._terms) if name != GROUP]
        self._rest: Columns | None = None

    @classmethod
    def restored(cls, formula: str, learned: dict[str, dict[str, Any]]) -> Columns:
        """Return the columns that `stated` describes, which have no `names` of their own."""
        self = object.__new__(cls)
        self._terms = terms_of(formula, ())
        self._set_up(lambda factor: vars(factor).update(learned[factor.written]))
        if joint := learned.get(_JOINTLY):
            self.imputation = Imputation(**{name: np.array(joint[name], float) for name in joint})
        return self

    def stated(self, coefficient: pd.DataFrame) -> Stated:
        """Return all that gives other persons the effects of some columns x factors coefficients.

        Principal components become the plain covariates that they are sums of.
        """
        parts, constant = [self], np.zeros(coefficient.shape[1])
        if self._rest:
            components = self.names[-self._weights.shape[1] :]
            plain = self._weights @ coefficient.reindex(components, fill_value=0).to_numpy()
            coefficient = coefficient.drop(components, errors="ignore")
            coefficient = pd.concat([coefficient, pd.DataFrame(plain, self._rest.names)])
            parts, constant = [self, self._rest], -self._centre @ plain
        terms = [[part._factors[text] for text in term] for part in parts for term in part._terms]
        formula = " + ".join(":".join(factor.written for factor in term) for term in terms)
        learned = {factor.written: factor.learned for term in terms for factor in term}
        if self.imputation:
            learned[_JOINTLY] = {n: x.tolist() for n, x in self.imputation._asdict().items()}
        return Stated(formula, learned, coefficient, constant)

    @property
    def labelled(self) -> set[str]:
        """The covariates that hold labels, and not numbers."""
        return {factor.name for factor in self._factors.values() if factor.levels}

    def _width(self, term: tuple[str, ...]) -> int:
        """Return about how many columns a term has."""
        return prod(len(self._factors[text].levels or [0]) for text in term)

    def _check_size(self, n_persons: int) -> None:
        size = sum(map(self._width, self._terms))
        if size > MAX_COLUMNS or size * n_persons > MAX_VALUES:
            raise InputError(
                f"The formula gives about {size:,.0f} columns for {n_persons:,} persons, past the "
                f"limit of {MAX_COLUMNS:,} columns or {MAX_VALUES:,} values. Use fewer covariates "
                "or levels, or their principal components, as in 'pca(50)'."
            )

    def _learn_components(self, wanted: float, table: pd.DataFrame) -> None:
        """Keep so many principal components of the other covariates, or that share of them."""
        others = [name for name in table if name not in (GROUP, *self.covariates)]
        if not (others and wanted):
            raise InputError("`pca` needs covariates that the formula does not name otherwise.")
        self._rest = Columns([(f"I(`{name}`)",) for name in others], table)
        values = self._rest.of(table)
        self._centre, spread = values.mean(axis=0), np.maximum(values.std(axis=0), 1e-300)
        standard = (values - self._centre) / spread
        size, axes = (x[..., ::-1] for x in np.linalg.eigh(standard.T @ standard / len(table)))
        count = wanted if wanted >= 1 else 1 + (np.cumsum(size) < wanted * size.sum()).sum()
        if (count := int(count)) > (rank := (size > 1e-8).sum()):
            raise InputError(f"The other covariates have only {rank} principal components.")
        axes = (
            axes[:, :count] * np.sign(axes[np.abs(axes).argmax(axis=0), range(len(size))])[:count]
        )
        self._weights = axes / np.sqrt(size[:count]) / spread[:, None]
        self.names += [f"pc{number}" for number in range(1, count + 1)]
        self.is_optional += [True] * count
        self.covariates += others

    def of(self, table: pd.DataFrame) -> np.ndarray:
        """Return the persons x columns values."""
        if absent := [name for name in self.covariates if name not in table]:
            raise InputError(f"The persons lack the covariate {listing(absent)}; read it too.")
        parts = [self.expected(table)[0]]
        if self._rest:
            parts.append((self._rest.of(table) - self._centre) @ self._weights)
        return np.hstack(parts)

    def by_name(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the terms' columns and the indicators of gaps, without any components."""
        return pd.DataFrame(self.expected(table)[0], columns=self._names(), copy=False)

    def expected(self, table: pd.DataFrame) -> tuple[np.ndarray, list[Any]]:
        """Return those as an array, with any errors from `Imputation.expected`."""
        values, of = self._read(table, bool(joint := self.imputation)), self._multiplied
        columns, errors = joint.expected(values, of) if joint else (of(values), [])
        return np.hstack([columns, table[self.with_gaps].isna()], dtype=float), errors

    def _read(self, table: pd.DataFrame, imputes: bool) -> np.ndarray:
        parts = (factor.read(table, imputes) for factor in self._factors.values())
        return np.hstack([np.empty((len(table), 0)), *parts])

    def _multiplied(self, values: np.ndarray) -> np.ndarray:
        parts = np.split(
            values.T, np.cumsum([self._width((text,)) for text in self._factors], dtype=int)
        )
        pairs = zip(self._factors.items(), parts, strict=False)
        coded = {t: np.where(np.isnan(part), f.fill, f.coded(part)) for (t, f), part in pairs}
        columns: Any = [prod(coded[t][k] for t, k in each.items()) for each in self._products]
        return np.reshape(columns, (len(columns), len(values))).T

    def _names(self) -> list[str]:
        def name(text: str, level: int) -> str:
            factor = self._factors[text]
            return f"{factor.label}[{factor.levels[level]}]" if factor.levels else factor.label

        names = [":".join(map(name, parts, parts.values())) for parts in self._products]
        return names + [f"{name}[{MISSING}]" for name in self.with_gaps]

    @cached_property
    def _products(self) -> list[dict[str, int]]:
        """Each column's factors, with the place of each one's level. The constant and the groups'
        own columns are left out."""
        from formulaic import Formula

        if not any(factor.levels for factor in self._factors.values()):  # which is far quicker
            return [dict.fromkeys(term, 0) for term in self._terms]
        texts, frame = list(self._factors), {}
        for number, factor in enumerate(self._factors.values()):
            levels = factor.levels and range(len(factor.levels))
            frame[f"v{number}"] = pd.Categorical([0], levels) if levels else [0.0]
        terms = [":".join(f"v{texts.index(text)}" for text in term) for term in self._terms]
        code = Formula(["1", *terms]).get_model_matrix
        names = code(pd.DataFrame(frame, [0]), context={}, output="numpy").model_spec.column_names
        found = (re.findall(r"v(\d+)\[?T?\.?(\d*)", name) for name in names[1:])  # as v1[T.2]:v0
        products = ({texts[int(k)]: int(level or 0) for k, level in parts} for parts in found)
        return [parts for parts in products if [*parts] != [f"I(`{GROUP}`)"]]

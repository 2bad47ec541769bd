"""`check`: where a fitted model departs from its own data."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.families import JOBS, code_for
from ...posteriors.fitted import Fitted
from ...posteriors.format import APPROXIMATION
from ...samplers.fit import fit
from ...zoo.runtime.compat import Result
from ...zoo.runtime.cores import checked_cores, thread_pool
from ...zoo.runtime.errors import InputError, one_of, probability, whole_number
from ...zoo.runtime.progress import is_shown
from ...zoo.runtime.seeds import MAX_SEED
from . import predictive
from .drift import drift
from .item_fit import are_too_few, item_fit, residual_correlations
from .limited_information import overall
from .person_fit import person_fit
from .review import by_gravity, reviewed
from .statistics import FEWEST_PERSONS, Tabulator
from .subject import MAX_ITEMS, Subject

MAX_VALUES = 40_000_000  # draws x pairs

_FEWEST_DRAWS, _USUAL_DRAWS = 100, (200, 1000)
_USUAL_WORK = 4e7  # responses in all the replicates, where a pair counts as ten
_LARGE_CORRELATION, _ERRORS = 0.2, 4  # of residuals, where there is no test
_OVERALL = ["value", "df", "p_value", "rmsea", "rmsea_lower", "rmsea_upper", "srmsr"]
_NO_REPLICATES = (
    "This fit has no predictive test, so a pair is flagged if its residuals correlate over "
    f"{_LARGE_CORRELATION}, and {_ERRORS} standard errors."
)
_SHORTENED = "Pairs and sum scores are of the {} items answered most, or of equals the first."
_SURVEY = "S-X2 and M2 are left out, as they assume a simple random sample."
_ROUTED = (
    "S-X2, M2 and the predictive checks are left out: the items that a person took follow from "
    "their earlier answers, so an item's takers are no random sample. Go by infit, outfit and RMSD."
)


@dataclass(eq=False, repr=False)
class Checks:
    """What `check` found. Print it for the overall tests and what was flagged.

    Attributes
    ----------
    items : pandas.DataFrame
        One row an item, with the columns

        - ``persons``: how many answered it;
        - ``s_x2``, ``df``, ``p_value`` and ``q_value``, of persons ``grouped_by`` their sum score,
          or by what their other items predict where too few of them share a form;
        - ``infit``, ``outfit`` and ``rmsd``, over each person's posterior;
        - ``flag``, the gravest ``concern``, and a ``note`` that says why.
    persons : pandas.DataFrame
        One row a person: ``answered``, ``lz``, its one-sided ``p_value``, and ``flag`` under 0.01.
    sum_scores, pairs : pandas.DataFrame
        One row a group of sum scores, or a pair of items, with the columns

        - ``persons``: how many the statistic is taken over;
        - ``observed``, ``expected`` and their difference ``residual``: the share of persons in the
          group, or the mean product of the categories, which in the centred form is a covariance;
        - ``p_value``, two-sided; NaN where there is nothing to test;
        - ``q_value`` by Benjamini and Hochberg, within its table, and ``flag``: whether it is at
          most `fdr`;
        - ``ess``: the effective number of draws behind the p-value;
        - for a pair, ``residual_correlation``: Yen's Q3, less its mean over the pairs.
    overall : pandas.DataFrame
        For ``ml``, one row for each of M2, M2* and C2 that can be computed: its ``value``, ``df``
        and ``p_value``, the ``rmsea`` with its 90% interval, and the ``srmsr``. For `DIF`, also
        rows within each group.
    drift : pandas.DataFrame
        One row a `fixed` item: the ``drift`` of its difficulty against the items that did not
        drift, with its ``se``, ``p_value``, ``q_value`` and ``flag``. ``attrs`` has the
        ``linking_error``, and the ``spread`` by which ``se`` is widened for unstated errors.
    form : str
    notes : tuple of str
        What was left out, and why.
    """

    _subject: Subject
    form: str
    _score_groups: int
    _fdr: float
    _draws: int | None
    _seed: int
    _cores: int
    _progress: bool

    @cached_property
    def _drift_at_hand(self) -> tuple[pd.DataFrame | None, list[str]]:
        """The drift of any fixed items, or a note on why it is left out."""
        try:
            return self.drift if getattr(self._subject.model, "fixed", None) else None, []
        except InputError as error:
            return None, [f"Drift is left out: {error}"]

    @cached_property
    def items(self) -> pd.DataFrame:
        subject = self._subject
        is_tested = subject.is_random_sample and subject.fitted.method != "gvem"
        with thread_pool(self._cores):
            table = item_fit(subject.parts, subject.n_item_parameters, is_tested)
        return reviewed(table, subject, self._fdr, self._drift_at_hand[0])

    @cached_property
    def drift(self) -> pd.DataFrame:
        with thread_pool(self._cores):
            return drift(self._subject.fitted, self._fdr)

    @cached_property
    def persons(self) -> pd.DataFrame:
        if not self._subject.measured:
            raise InputError("Person fit needs an ability, which a diagnosis model lacks.")
        with thread_pool(self._cores):
            return person_fit(self._subject.measured, self._subject.data)

    @cached_property
    def _paired(self) -> Subject:
        """The subject of the pairs and sum scores."""
        if (n_items := len(self._subject.data.items)) > MAX_ITEMS and not self._subject.measured:
            raise InputError(f"Pairs are checked for at most {MAX_ITEMS} items; got {n_items:,}.")
        return self._subject.shortened() if n_items > MAX_ITEMS else self._subject

    @cached_property
    def _tabulator(self) -> Tabulator:
        return Tabulator(self._paired, self._score_groups, centred=True)

    def _predictive(self) -> pd.DataFrame:
        """Run the predictive check, unless its draws would be too few or too many."""
        subject, tabulator = self._paired, self._tabulator
        sizes, n_pairs = subject.fitted.groups["posterior"].sizes, comb(tabulator.n_items, 2)
        usual = _USUAL_WORK // (tabulator.smaller.codes.size + 10 * n_pairs)
        asked = self._draws or int(np.clip(usual, *_USUAL_DRAWS))
        n_draws = min(asked, sizes["chain"] * sizes["draw"])
        if n_draws < _FEWEST_DRAWS:
            raise InputError(
                f"The fit has {n_draws} draws; checking pairs needs {_FEWEST_DRAWS} or more."
            )
        if n_draws > (most := MAX_VALUES // max(n_pairs, 1)):
            raise InputError(f"With so many pairs of items, keep `draws` to {most:,}.")
        if self.form == "centred":
            return predictive.centred(subject, tabulator, n_draws, self._seed, self._progress)
        raw = Tabulator(subject, self._score_groups, centred=False)
        return predictive.weighted(subject, raw, n_draws, self.form == "partial", self._progress)

    @cached_property
    def _tested(self) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
        """The sum scores, the pairs, and the notes on them."""
        subject, items = self._paired, self._paired.data.items
        with thread_pool(self._cores):
            tests = self._predictive() if subject.has_replicates else None
            q3, together = residual_correlations(subject.parts)
        if tests is not None:
            groups, pairs, notes = predictive.tables_of(tests, self._tabulator, self._fdr)
        else:
            # The few items that classify or route a person have opposed residuals by nature.
            size = q3 if subject.is_routed or not subject.measured else np.abs(q3)
            flag = (size > _LARGE_CORRELATION) & (size * np.sqrt(together) > _ERRORS)
            pairs = pd.DataFrame({"persons": together.astype(int), "p_value": np.nan, "flag": flag})
            groups, notes = None, [_NO_REPLICATES]
        names = np.array(items, dtype=object)[np.array(np.triu_indices(len(items), 1))]
        pairs.index = pd.MultiIndex.from_arrays(list(names), names=["item", "other_item"])
        groups = pairs[:0].rename_axis(["lowest", "highest"]) if groups is None else groups
        q3[together < FEWEST_PERSONS] = np.nan
        notes += [_SHORTENED.format(len(items))] * (subject is not self._subject)
        return groups, pairs.assign(residual_correlation=q3), notes

    @property
    def sum_scores(self) -> pd.DataFrame:
        return self._tested[0]

    @property
    def pairs(self) -> pd.DataFrame:
        return self._tested[1]

    @cached_property
    def _overall(self) -> tuple[dict[str, Any], list[str]]:
        subject, fitted, model = self._subject, self._subject.fitted, self._subject.model
        reasons = {
            _ROUTED: subject.is_routed,
            _SURVEY: model.data.is_survey,
            f"M2 is left out past {MAX_ITEMS} items.": len(model.data.items) > MAX_ITEMS,
            "M2 is left out, as GVEM's bias alone would fail it. Refit by `ml`.": not model.has_dif
            and fitted.method == "gvem",
        }
        if notes := [note for note, applies in reasons.items() if applies]:
            return {}, notes[:1]
        if not (subject.has_replicates and (fitted.kind == APPROXIMATION or model.has_dif)):
            return {}, []
        if fitted.method == "gvem":  # its bias alone would fail the items' types in every group
            subject = type(subject)(Fitted.of(fit(model, seed=0, draws=1, progress=False)))
        with thread_pool(self._cores):
            return overall(subject, self._tabulator)

    @cached_property
    def overall(self) -> pd.DataFrame:
        table = pd.DataFrame.from_dict(self._overall[0], orient="index", columns=_OVERALL)
        return table.rename_axis("statistic")

    @property
    def notes(self) -> tuple[str, ...]:
        subject = self._subject
        few = are_too_few(subject.data.counts.sum(axis=1), subject.n_item_parameters).sum()
        untested = [f"S-X2 is left out for {few:,} items with too few responses."]
        untested *= bool(few) and subject.is_random_sample
        if subject.fitted.method == "gvem":
            untested = ["S-X2 is left out, as GVEM's bias alone would fail it."]
        return (*self._overall[1], *untested, *self._at_hand[1], *self._drift_at_hand[1])

    @cached_property
    def _at_hand(self) -> tuple[dict[str, pd.DataFrame], list[str]]:
        """The tables of sum scores and pairs with their notes, or why there are none."""
        try:
            groups, pairs, notes = self._tested
        except InputError as error:
            return {}, [f"Left out: {error}"]
        return ({"sum-score groups": groups} if len(groups) else {}) | {"item pairs": pairs}, notes

    @property
    def _advice(self) -> list[str]:
        """Which of several overall tests to go by."""
        return [
            "Go by C2. M2 spreads the misfit over many sparse cells, so its RMSEA is lower, and "
            "the usual cut-offs do not apply to it."
        ] * ({"M2", "C2"} <= set(self.overall.index))

    def __repr__(self) -> str:
        parts = [self.overall.round(3).to_string(), *self._advice] if len(self.overall) else []
        parts.append(f"{self.items['flag'].sum()} of {len(self.items)} items are flagged")
        parts += [f"  {item}: {note}" for item, note in by_gravity(self.items)["note"][:20].items()]
        name = f"{self.form} check" if self._subject.has_replicates else "check"
        for noun, table in self._at_hand[0].items():
            flagged = table[table["flag"]].sort_values("p_value", kind="stable")
            tested = table["p_value"].count() if self._subject.has_replicates else len(table)
            parts.append(f"The {name} flags {len(flagged)} of {tested} {noun}")
            if len(flagged):
                shown = flagged.drop(columns="flag").dropna(axis=1, how="all")
                parts.append(shown.round(4).to_string(max_rows=20))
        return "\n".join([*parts, *self.notes])


def check(
    result: Result,
    form: str = "centred",
    *,
    score_groups: int = 10,
    fdr: float = 0.05,
    draws: int | None = None,
    seed: int = 0,
    cores: int | None = None,
    progress: bool | None = None,
) -> Checks:
    """Test a fit against its data: item by item, person by person, in pairs, and overall.

    Each table is computed when you first use it.

    Parameters
    ----------
    result
        From `fit` or `load`, by any method.
    form : {"centred", "partial", "plain"}
        The plain predictive check uses the data twice and seldom rejects. The centred form tests
        what is left after a refit, and holds its level. The partial form reweights the draws.
    score_groups : int
        The range of sum scores is cut into this many groups of equal width.
    fdr : float
        The false discovery rate for flags.
    draws : int, optional
        The most draws or replicates of a predictive check. By default 1,000, and for a large test
        as few as 200.
    seed : int
        For the centred form's replicated data.
    cores : int, optional
        By default all. The results are the same on any number.
    progress : bool, optional
        By default, a bar is shown on a terminal and in a notebook.

    Returns
    -------
    Checks
        With the tables `items`, `persons`, `sum_scores`, `pairs` and `overall`.

    Examples
    --------
    >>> import itemzoo as iz
    >>> found = iz.check(iz.fit(iz.Graded(iz.datasets.lsat7()), "ml", seed=1))
    >>> found.overall[["value", "df"]].round(2).values.tolist()
    [[11.94, 5.0]]

    References
    ----------
    Liu, Y. (2015). Generalized fiducial inference for graded response models, section 2.4.
    """
    form = "centred" if form == "centered" else form
    fitted = Fitted.of(result, "checks", *JOBS["checks"])
    found = Checks(
        code_for(fitted.model, "checks")(fitted),
        one_of("form", form, ("centred", "partial", "plain")),
        whole_number("score_groups", score_groups, 2, 10_000),
        probability("fdr", fdr),
        None if draws is None else whole_number("draws", draws, _FEWEST_DRAWS, 10**6),
        whole_number("seed", seed, 0, MAX_SEED),
        checked_cores(cores),
        is_shown(progress),
    )
    if not found._subject.has_replicates and (form, score_groups) != ("centred", 10):
        raise InputError(
            "A Rasch fit has no predictive check, nor has one with survey weights or routing. So "
            "it takes no `form` or `score_groups`."
        )
    if form != "centred":  # these forms are only for the tables that may warn
        _ = found.pairs
    return found

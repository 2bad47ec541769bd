"""`group_means`: from responses or a fit to the groups' means, gaps and percentiles."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ...posteriors.fitted import Fitted
from ...posteriors.intervals import finite_numbers
from ...samplers.fit import fit
from ...zoo.data.clusters import Clusters
from ...zoo.data.readers import read_responses
from ...zoo.data.readers.options import names_of
from ...zoo.data.readers.table import unknown_name
from ...zoo.data.readers.values import parse
from ...zoo.data.responses import Responses
from ...zoo.data.screening.routing import routing_of
from ...zoo.models.item_model import ItemModel
from ...zoo.population.formula import GROUP, MISSING, names_in, quoted, terms_of
from ...zoo.population.groups import MAX_GROUPS, place_among
from ...zoo.population.normal import EVERYONE
from ...zoo.runtime.compat import result_groups
from ...zoo.runtime.errors import InputError, listing, probability, warn, whole_number
from .plausible import drawn
from .statistics import of_cells, pooled

_FEW_PERSONS = 30
_GAP = {"estimate": "gap", "p_value": "p_value"}


def group_means(
    source: Any,
    by: str | Sequence[str] | None = None,
    *,
    reference: Any = None,
    percentiles: Sequence[float] = (10, 50, 90),
    population: str | None = None,
    draws: int = 20,
    scale: tuple[float, float] | None = None,
    prob: float = 0.95,
    seed: Any = None,
    rotation: str | None = "quartimin",
    types: Any = None,
    fixed: Any = None,
    **reading: Any,
) -> pd.DataFrame:
    """Return groups' mean abilities, their gaps, spreads and percentiles, with design-based errors.

    They are weighted statistics of plausible values, which are always conditioned on `by`. Each
    error has the design's sampling variance, and the error of linking forms, groups or a bank.
    Intervals are Student's, with each statistic's own degrees of freedom.

    Parameters
    ----------
    source : result, or what `read_responses` takes
        Responses are first fitted by `ml`, with a mean and SD for each `group` if they have any.
    by : str or list of str, optional
        Covariates whose values make the groups. The data's own groups, which are the default, are
        named by "group" or by their column.
    reference : label, optional
        The group that gaps are measured from. By default the fit's reference, or else the first.
    percentiles : list of numbers
    population : str, optional
        The formula to condition on. By default the fit's, or for responses all their covariates.
    draws : int
        The number of plausible values.
    scale, prob, seed, rotation
        As in `score` and `plausible_values`.
    types, fixed
        For responses, as in `ItemModel`.
    **reading
        For responses, the options of `read_responses`, such as `weights` and `jackknife`.

    Returns
    -------
    pandas.DataFrame
        One row a group and ``factor``, with the columns

        - ``persons``: how many are in the sample;
        - ``estimate``, ``se``, ``lower`` and ``upper``: the mean;
        - ``gap``, its ``gap_se``, ``gap_lower``, ``gap_upper`` and ``p_value``: the mean less the
          reference's;
        - ``effect_size``: the gap over the standard deviation of all persons;
        - ``sd``, and a percentile such as ``p10``. These three each have a column that ends in
          ``_se``. Take Student's t with the mean's ``df``, or for the effect size the ``gap_df``.

        The specific factors of a bifactor model have a mean of 0 in every group.

    Examples
    --------
    >>> import itemzoo as iz
    >>> items = ["N1", "N2", "N3", "N4", "N5"]
    >>> found = iz.group_means(iz.datasets.bfi(), "gender", items=items, seed=1)
    >>> round(float(found.loc[2, "effect_size"]), 1)
    0.3

    References
    ----------
    Binder, D. A. (1983). On the variances of asymptotically normal estimators from complex surveys.
    """
    names, percents = names_of(by, "by"), finite_numbers(percentiles).tolist()
    if not all(1 <= percent <= 99 for percent in percents):
        raise InputError(f"`percentiles` must be numbers from 1 to 99; got {percentiles!r}.")
    prob = probability("prob", prob)
    whole_number("draws", draws, 2, 10_000)
    if not result_groups(source):
        data, names = _read(source, names, population, reading)
        has_groups = data.groups is not None and data.groups.nunique() > 1
        groups = [GROUP] * (has_groups and not routing_of(data).by_group)
        model = ItemModel(data, types, population=GROUP if groups else None, fixed=fixed)
        terms = [*groups, *(quoted(name) for name in data.covariates if name not in names)]
        source = fit(model, "ml", seed=0, draws=1)
        population = population or " + ".join(terms) or None
    elif given := [*reading, *["types"] * (types is not None), *["fixed"] * (fixed is not None)]:
        raise InputError(f"`{given[0]}` is for responses, and not for a fit.")
    fitted = Fitted.of(source, "group means", "items")
    data, factors = fitted.persons, fitted.model.factors
    names = tuple(GROUP if name == data.coding.group else name for name in names)
    names = names or (GROUP,) * (data.groups is not None)
    cells, labels = _cells(data, names)
    if reference is None and names == (GROUP,):
        reference = fitted.model.declaration.get("reference")
    first = 0 if reference is None else place_among(list(labels), reference)
    found = drawn(fitted, draws, seed, population, cells, scale, rotation)
    pool = partial(pooled, survey=data.survey, clusters=Clusters(data.survey, cells), df=found.df)
    order, tables = np.argsort(np.arange(len(labels)) != first, kind="stable"), []
    for factor in range(len(factors.names)):
        each = of_cells(fitted.model, found, factor, (cells == k for k in order), percents, scale)
        table = _table(each, partial(pool, prob=prob), percents).set_axis(order).sort_index()
        table.insert(0, "persons", np.bincount(cells))
        tables.append(table.set_axis(labels))
    for table in compress(tables, factors.specific()):
        means = table.filter(regex="^(estimate|se$|lower|upper|gap(?!_df)|effect)")
        table[means.columns] = means.where(means.isna(), 0.0)
        table[table.filter(["p_value"]).columns] = np.nan
    table = pd.concat(tables, keys=factors.names, names=["factor"]).reset_index(0)
    if len(lost := labels[tables[0]["se"].isna()]):
        warn(f"All of {listing(lost)} lie in one cluster or half of a zone, so it has no error.")
    table.attrs = {"reference": labels[first], "draws": draws, "prob": prob, "notes": [*data.notes]}
    return table


def _read(
    source: Any, by: tuple[str, ...], formula: Any, reading: dict[str, Any]
) -> tuple[Responses, tuple[str, ...]]:
    """Return the responses with the columns `by`, and the names that those then have."""
    by = tuple(GROUP if name == reading.get("group") else name for name in by)
    if not isinstance(source, Responses):
        if GROUP in by:
            reading = {"group": GROUP} | reading
        known = names_of(reading.get("covariates"), "covariates")
        terms = [] if formula is None else terms_of(formula, known, reading.get("group"))
        asked = [*known, *by, *names_in(terms)]
        reading = reading | {"covariates": [name for name in dict.fromkeys(asked) if name != GROUP]}
    return read_responses(source, **reading), by


def _cells(data: Responses, by: tuple[str, ...]) -> tuple[np.ndarray, pd.Index]:
    """Return each person's group, as a position among the groups' sorted labels."""
    if not by:
        return np.zeros(len(data.persons), np.int64), pd.Index([EVERYONE], name=GROUP)
    table, codes, levels = data.covariates, [], []
    table = table if data.groups is None else table.assign(**{GROUP: data.groups})
    for name in by:
        if name not in table:
            raise unknown_name(name, "by", list(table), "covariate")
        code, found = pd.factorize(table[name], sort=True)
        codes.append(np.where(code < 0, len(found), code))
        levels.append([*(parse(v) if isinstance(v, float) else v for v in found), MISSING])
    used, cells = np.unique(np.transpose(codes), axis=0, return_inverse=True)
    if len(used) > MAX_GROUPS:
        raise InputError(f"{listing(by)} makes {len(used):,} groups; the limit is {MAX_GROUPS}.")
    rows = [tuple(level[k] for level, k in zip(levels, row, strict=True)) for row in used]
    labels = pd.MultiIndex.from_tuples(rows, names=by)
    labels = labels if len(by) > 1 else pd.Index([row[0] for row in rows], name=by[0])
    sizes = np.bincount(cells.ravel(), (data.answered > 0) & (data.survey.weight > 0))
    if not sizes.all():
        raise InputError(
            f"Nobody in {listing(labels[sizes == 0])} has both responses and a weight."
        )
    if len(few := labels[sizes < _FEW_PERSONS]):
        warn(
            f"The group {listing(few)} has under {_FEW_PERSONS} persons, so its figures are rough."
        )
    return cells.ravel(), labels


def _table(each: Iterator[list[np.ndarray]], pool: Callable, percents: list[float]) -> pd.DataFrame:
    """Return a row for each cell's statistics, of which the first are the reference's."""
    names, rows = ["effect_size", "sd", *map("p{:g}".format, percents)], list[dict]()
    for mean, standard, *others in each:
        if not rows:
            base = np.array([mean, standard])
        found = pool([mean, *([mean, standard] - base), *others])
        row, gap, *rest = ({n: v[k] for n, v in found.items()} for k in range(2 + len(names)))
        del row["p_value"]
        row |= {_GAP.get(name, f"gap_{name}"): value for name, value in gap.items()}
        for name, one in zip(names, rest, strict=True):
            row |= {name: one["estimate"], f"{name}_se": one["se"]}
        rows.append({n: row[n] for n in row if rows or not n.startswith(("gap", "p_", "effect"))})
    return pd.DataFrame(rows, columns=list(rows[-1]))

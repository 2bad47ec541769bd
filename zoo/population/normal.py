"""Normal abilities whose mean and SD depend on a person's group, and mean on their covariates.

    ability ~ Normal(group_mean[group] + covariates @ coefficient, group_sd[group])

The factors' correlations are the same for everyone. `gaps.py` has the case of missing covariates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.readers.stray_codes import refuse_codes_in
from ..data.responses import Responses
from ..parameters.blocks import POSITIVE, Block, Scale, Variables, numbered
from ..runtime.errors import InputError, listing
from .forms import groups_are_forms
from .formula import GROUP, MAX_IMPUTED, Columns, names_in, terms_of
from .gaps import Gaps
from .groups import ANY_GROUP, Grouping, steps_from

SD_LIMIT = 3.0  # of its logarithm: from 0.05 to 20
EVERYONE = "all"  # the label of the one group, where the data have none

# In a view of one group's variables, these are its (..., factors) mean and SD.
MEAN, SD = "mean of ability", "SD of ability"

_COLLINEAR = 1e-9  # the share of a column's variance that the others leave
_NARROW = 0.2  # a covariate's range, over which the default prior allows about one SD of ability


class WithIndicators(str):
    """The formula of a saved result in which a covariate's gaps had its mean and an indicator."""


class EveryMeanFree(WithIndicators):
    """A formula, or DIF's reference, from format 1 or 2, where specific factors had means too."""


class Members(NamedTuple):
    """Some persons, as a population sees them."""

    group: np.ndarray  # positions among its groups
    covariates: np.ndarray  # persons x columns

    def of(self, rows: Any) -> Members:
        return Members(self.group[rows], self.covariates[rows])


def group_blocks(dims: tuple[str, ...], is_free: np.ndarray) -> tuple[Block, Block]:
    """Return the groups' means and standard deviations, which are 0 and 1 where not free."""
    position, noun = numbered(is_free), "a group's standard deviation"
    return (
        Block("group_mean", dims, position, 0.0, noun="a group's mean"),
        Block("group_sd", dims, position, 1.0, scale=POSITIVE, limit=SD_LIMIT, noun=noun),
    )


@dataclass(frozen=True, eq=False)
class Population:
    members: Members  # the fitted persons
    labels: list[Any]  # of the groups
    reference: int
    is_free: bool  # whether fixed items set the scale, so that the reference's values are free too
    names: list[str]  # of the covariates' columns
    is_specific: Any = False  # by factor: whether its mean is 0 for everyone
    grouping: Grouping | None = None  # if the formula names the groups
    columns: Columns | None = None
    kept: np.ndarray | None = None  # which of those columns are in use
    shares: np.ndarray | None = None  # of the groups, by weight, if they are a test's forms
    gaps: Gaps | None = None  # if some covariates were imputed

    @classmethod
    def standard(cls, n_persons: int) -> Population:
        """Return the one standard normal population."""
        members = Members(np.zeros(n_persons, np.int64), np.empty((n_persons, 0)))
        return cls(members, [EVERYONE], 0, False, [])

    @classmethod
    def of(
        cls,
        data: Responses,
        formula: Any,
        reference: Any,
        is_free: bool,
        is_specific: Any = False,
        loads: np.ndarray | None = None,
    ) -> Population:
        """Check a model's arguments. Without a formula there is one group, and no covariate.

        Gaps are imputed given the items x factors pattern `loads`, and otherwise get indicators.
        """
        terms = (
            [] if formula is None else terms_of(formula, list(data.covariates), data.coding.group)
        )
        grouping, alone, has_forms = None, (f"I(`{GROUP}`)",), groups_are_forms(data)
        if GROUP in names_in(terms):
            if data.groups is None:
                raise InputError(
                    "The formula names 'group', but the responses have none. Read them with the "
                    "`group` option."
                )
            if alone not in terms:
                raise InputError("A formula that uses 'group' must have it as a term of its own.")
            grouping = Grouping.of(data, reference, "`population`", "its mean", has_forms)
            has_gaps = data.covariates.isna().any(axis=None)  # which the groups help to impute
            if not has_gaps and sum(GROUP in names_in([term]) for term in terms) == 1:
                terms.remove(alone)  # which spares the coding of many groups
        elif reference is not None:
            raise InputError("`reference` names a group, so `population` must have 'group'.")
        labels, chosen, group = grouping or ([EVERYONE], 0, np.zeros(len(data.persons), np.int64))
        loads = None if isinstance(formula, WithIndicators) else loads
        columns = Columns(terms, table := _table(data, grouping, group), data, loads)
        refuse_codes_in(data, columns.numeric())
        values, errors = columns.expected(table) if columns.imputation else (columns.of(table), [])
        weight = data.survey.weight * (data.answered > 0)
        kept = independent(Members(group, values), weight, columns.names, columns.is_optional)
        members, names = Members(group, values[:, kept]), np.compress(kept, columns.names).tolist()
        shares = np.bincount(group, data.survey.weight) / len(group) if has_forms else None
        is_specific = is_specific & (not isinstance(formula, EveryMeanFree))
        lacks = table[columns.incomplete].isna().to_numpy()
        gaps = Gaps.of(lacks, errors, group, data.survey.weight) if errors else None
        found = members, labels, chosen, is_free, names, is_specific
        return cls(*found, grouping, columns, kept, shares, gaps)

    def members_of(self, persons: Responses) -> Members:
        """Return other persons' groups, and their covariates in the fitted persons' coding."""
        assert self.columns
        group = np.zeros(len(persons.persons), np.int64)
        if self.grouping and self.shares is None:
            group = self.grouping.numbers_of(persons.groups)
        elif self.grouping:
            group = self.grouping.forms_of(persons, "mean")
        table = _table(persons, self.grouping, np.where(group < 0, self.reference, group))
        return Members(group, self.columns.of(table)[:, self.kept])

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns of the data that new persons need."""
        return tuple(self.columns.covariates if self.columns else ())

    @property
    def has_groups(self) -> bool:
        """Whether there are the variables `group_mean` and `group_sd`."""
        return self.is_free or len(self.labels) > 1

    @property
    def is_standard(self) -> bool:
        """Whether everyone's abilities are standard normal."""
        return not (self.has_groups or self.names)

    @property
    def n_kinds(self) -> int:
        """The number of strata in each group."""
        return self.gaps.share.shape[1] if self.gaps else 1

    @cached_property
    def unit(self) -> np.ndarray:
        """Each column's SD. Optimisers move a coefficient times this, whatever the units."""
        return self.members.covariates.std(axis=0)

    @property
    def narrow(self) -> list[str]:
        """The columns whose unit is so large that a plausible coefficient is large too."""
        return np.compress(np.ptp(self.members.covariates, axis=0) < _NARROW, self.names).tolist()

    def blocks(self, n_factors: int) -> list[Block]:
        is_free = (np.arange(len(self.labels)) != self.reference) | self.is_free
        mean, sd = group_blocks(("group", "factor"), np.repeat(is_free[:, None], n_factors, axis=1))
        moves = ~np.resize(self.is_specific, n_factors) | (n_factors == 1)
        groups = mean.holding(~moves, 0.0), sd
        unit, position = self.unit.repeat(moves.sum()), np.tile(moves, (len(self.names), 1))
        scale = Scale(partial(np.multiply, unit), partial(np.multiply, 1 / unit))
        dims, noun = ("covariate", "factor"), "the covariates"
        coefficient = Block("coefficient", dims, numbered(position), 0.0, scale=scale, noun=noun)
        return [*groups * self.has_groups, *[coefficient] * bool(self.names)]

    def start(self, n_factors: int) -> Variables:
        """Return values that make everyone standard normal."""
        means, columns = np.zeros((len(self.labels), n_factors)), len(self.names)
        return {
            "group_mean": means,
            "group_sd": means + 1,
            "coefficient": np.zeros((columns, n_factors)),
        }

    def by_group(self, variables: Variables, n_factors: int) -> tuple[Any, Any]:
        """Return the (..., groups, factors) means at covariates of 0, and the residual SDs."""
        if self.has_groups:
            return variables["group_mean"], variables["group_sd"]
        return np.zeros((1, n_factors)), np.ones((1, n_factors))

    def by_person(self, variables: Variables, members: Members, n_factors: int) -> tuple[Any, Any]:
        """Return the persons x factors means and SDs of one draw, as arrays or in a graph."""
        mean, sd = self.by_group(variables, n_factors)
        if self.has_groups:
            mean, sd = mean[members.group], sd[members.group]
        return mean + members.covariates @ variables["coefficient"] if self.names else mean, sd

    def unexplained(self, variables: Variables, n_factors: int) -> tuple[Any, Any]:
        """Return `by_group`, with the mean variance that gaps add to a group's residuals."""
        mean, sd = self.by_group(variables, n_factors)
        if not (gaps := self.gaps):
            return mean, sd
        added = gaps.added(variables["coefficient"]).diagonal(0, -2, -1)
        added = added.reshape(*added.shape[:-2], *gaps.share.shape, n_factors)
        return mean, np.sqrt(sd**2 + (gaps.share[..., None] * added).sum(axis=-2))

    def imputation_root(self, layout: Any, vector: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return a root of the covariance that estimating the imputation adds to the `vector`.

        Each covariate is in effect regressed on the others among those who have it. That
        regression's error moves the others' prior means, which the estimates follow linearly.
        """
        assert self.gaps
        values = self.members[1] - self.members[1].mean(axis=0) * (not self.is_free)
        design = np.c_[np.eye(len(self.labels))[self.members[0]], values / self.unit]
        added, total = self.gaps.added(layout.value("coefficient", vector)), np.zeros(())
        gram, squares = (weighted := design * weight[:, None]).T @ design, weighted.T @ weighted
        for lacks in self.gaps.lacks.T:
            of_seen = gram - (unseen := weighted[lacks]).T @ design[lacks]
            moves = np.linalg.pinv(of_seen, 1e-10, True) - np.linalg.inv(gram)
            moves[: len(self.labels)] -= moves[self.reference] * (not self.is_free)
            variance = added[self.gaps.stratum[lacks]].mean(axis=0)
            total = total + np.kron(moves @ (squares - unseen.T @ unseen) @ moves.T, variance)
        means = layout.elements("group_mean") if self.has_groups else np.full(len(variance), -1)
        (size, axes), root = np.linalg.eigh(total), np.zeros((len(vector) + 1, len(total)))
        root[np.append(means, layout.elements("coefficient"))] = axes * np.abs(size) ** 0.5 @ axes.T
        return root[:-1]  # the last row took the fixed values

    @cached_property
    def centres(self) -> np.ndarray:
        """Groups x columns: the fitted persons' mean covariates."""
        return _group_means(self.members, np.ones(len(self.members.group)))

    def in_group(self, variables: Variables, group: int, n_factors: int) -> Variables:
        """Return the variables with the `MEAN` and `SD` of a typical person of one group."""
        leading = next(iter(variables.values())).shape[:1]
        means, sds = self.unexplained(variables, n_factors)
        mean, sd = means[..., group, :], sds[..., group, :]
        if group == ANY_GROUP:
            mean = self.shares @ means
            sd = np.sqrt(self.shares @ (sds**2 + means**2) - mean**2)
        mean = mean + self.centres[group] @ variables["coefficient"] if self.names else mean
        shape = (*leading, n_factors)
        return variables | {MEAN: np.broadcast_to(mean, shape), SD: np.broadcast_to(sd, shape)}

    def check_links(self, data: Responses, loads: np.ndarray, is_fixed: np.ndarray) -> None:
        """Refuse a group that no chain of common items joins to the scale, on some factor."""
        if len(self.labels) == 1:
            return
        seen = np.zeros((len(data.items), len(self.labels)), bool)
        seen[data.cells.item, self.members.group.repeat(data.answered)] = True
        placed = (np.arange(len(self.labels)) == self.reference) & (not self.is_free)
        steps = steps_from(placed, is_fixed, seen, lambda items: (items.T @ loads).all(axis=1))
        if (steps < 0).any():
            scale = "the fixed items" if self.is_free else listing([self.labels[self.reference]])
            raise InputError(
                f"Nothing links the group {listing(np.array(self.labels)[steps < 0])} to {scale}: "
                f"no chain of common items{' on every factor' * (loads.shape[1] > 1)} leads to it, "
                "so its mean cannot be told from its items' difficulty. Add common items, or fit "
                "it apart."
            )

    def cautions(self) -> list[str]:
        gaps = self.columns.incomplete if self.columns else []
        if self.gaps:
            is_unseen = pd.DataFrame(self.gaps.lacks).groupby(self.members.group).all().any()
            return [
                f"A whole group lacks the covariate {listing(np.array(gaps)[is_unseen])}, which is "
                "taken to be as in the other groups. So its `group_mean` is not adjusted for that."
            ] * bool(is_unseen.any())
        return [
            f"Some persons lack the covariate {listing(gaps)}. Beside `pca`, or with over "
            f"{MAX_IMPUTED} such columns, gaps get the mean and an indicator. That suits plausible "
            "values, but biases the coefficients: to report those, name fewer covariates."
        ] * bool(gaps)


def _table(data: Responses, grouping: Grouping | None, group: np.ndarray) -> pd.DataFrame:
    """Return the covariates, with any groups as categories of which the reference is the first."""
    table = data.covariates.reset_index(drop=True)
    if grouping:
        labels = pd.Categorical.from_codes(group, list(map(str, grouping.labels)))
        first = labels.categories[grouping.reference]
        table[GROUP] = labels.reorder_categories([first, *labels.categories.drop(first)])
    return table


def _group_means(members: Members, weight: np.ndarray) -> np.ndarray:
    totals = pd.DataFrame(members.covariates * weight[:, None]).groupby(members.group).sum()
    return totals.to_numpy() / np.maximum(np.bincount(members.group, weight), 1e-300)[:, None]


def independent(
    members: Members, weight: np.ndarray, names: list[str], is_optional: list[bool]
) -> np.ndarray:
    """Return which columns to keep. One that the groups and earlier columns determine is dropped if
    it is optional, and is otherwise an error."""
    if not names:
        return np.zeros(0, bool)
    values, root = members.covariates, np.sqrt(weight)[:, None]
    centred = (values - _group_means(members, weight)[members.group]) * root
    gram, variance = centred.T @ centred, weight.sum() * values.var(axis=0)
    left, kept = gram.copy(), np.zeros(len(names), bool)
    for k, name in enumerate(names):
        kept[k] = left[k, k] > _COLLINEAR * variance[k] + 1e-24 * (values[:, k] ** 2).sum()
        if kept[k]:
            left -= np.outer(left[k], left[k]) / left[k, k]
        elif not is_optional[k]:
            share = np.linalg.solve(gram[np.ix_(kept, kept)], gram[kept, k])
            is_part = np.abs(share) * np.sqrt(np.diag(gram)[kept]) > 1e-4 * np.sqrt(variance[k])
            partners = listing(np.array(names)[kept][is_part]) if variance[k] else ""
            within = " within each group" * bool(members.group.any())
            raise InputError(
                f"The covariate {name!r} is "
                f"{f'collinear with {partners}' if partners else f'constant{within}'}, so its "
                "coefficient cannot be estimated. Leave it out of `population`."
            )
    return kept

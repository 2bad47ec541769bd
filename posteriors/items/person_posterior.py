"""The posterior of each person's abilities: its moments, its quantiles, and draws from it.

It is a mixture over draws of the items and the population. One factor is integrated on a common
grid, and several on each person's own nodes. A large fit is linearised around its estimates.

Where that mixture is expensive and its draws differ little, the posterior is integrated once, at
the estimate. Only its moments are then found under each draw, to widen it and perhaps to shift it.
"""

from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple

import numpy as np

from ...zoo.data.readers.new_persons import refuse_unchosen
from ...zoo.data.responses import Responses
from ...zoo.integration.marginal.patterns import pack
from ...zoo.models.item_model.model import ItemModel
from ...zoo.models.item_model.sizes import MAX_DENSE_ITEMS, MAX_LARGE_FACTORS
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import chunks, in_threads
from ...zoo.runtime.progress import counted
from ..bank_errors import STEP, draws_of_bank
from ..fitted import VAGUE, Fitted, stacked
from ..format import APPROXIMATION
from ..intervals import spread_evenly, wald
from ..low_rank import LowRank
from ..rotation import Rotation
from .adaptive import Adaptive
from .linearised import Joint, deviations, linearised
from .modes import modal_scores
from .on_a_grid import OnAGrid
from .populations import RootOf, anchored, by_group_and_draw, measured_at

MOST_DRAWS = 400

_PILOT_PERSONS, _FEWEST_DRAWS, _MOST_CORRECTING = 200, 16, 200
_MONTE_CARLO_ERROR = 0.01  # of a score or an interval's end, in the score's standard errors
_CHEAP_MIXTURE = 2**23  # responses x draws with one factor; several cost 100 times as much
_LEAST_SHARE = 0.001  # that needs a correction
_MOST_UNSHIFTED = 0.05  # a share that shifts scores by about 0.015 of their standard errors
_LARGEST_TABLE = 6_500_000  # of a grid: items x knots
_SHORT_FORM = 60  # responses for each factor
_IS_POSITION = np.array([1, 0, 1, 1])  # by column of a summary

Rule = OnAGrid | Adaptive


class PersonPosterior(NamedTuple):
    model: ItemModel  # with the population
    persons: Responses  # with their weights, groups and covariates
    centre: Variables  # the estimate
    root_of: RootOf  # gives the factors that are reported
    draws: Variables | None = None  # along one leading dimension; None takes `centre` as known
    covariance: LowRank | None = None  # a large fit's, in place of draws
    share: float = 1.0  # a score's variance between the draws, over that within them
    # In place of the mixture. A shift widens too, and so do draws that are a bank's small steps.
    correction: Literal["widen", "shift", "steps"] | None = None
    is_normal: bool = False  # whether to linearise a large fit even without its `covariance`

    @classmethod
    def of(
        cls, fitted: Fitted, persons: Responses, rotation: str | None, most: int | None = MOST_DRAWS
    ) -> "PersonPosterior":
        """Use the draws that scores need, up to `most`. None takes the estimate as known."""
        model, sizes = fitted.model, fitted.groups["posterior"].sizes
        if persons is not model.data:
            refuse_unchosen(persons, model.items.possible)
        found = cls(model, persons, fitted.centre(), Rotation(fitted, rotation).axes)
        if most is None:
            return found
        if fitted.is_bank:
            draws = draws_of_bank(fitted)
            return found._replace(draws=draws, correction="steps") if draws else found
        if fitted.is_low_rank:
            return found._replace(covariance=LowRank.of(model, fitted.estimate))
        if (count := min(most, sizes["chain"] * sizes["draw"])) <= _FEWEST_DRAWS:
            return found._replace(draws=fitted.draws(count))
        # Judged on the fitted persons, so that a score does not depend on who else is scored.
        pilot = found._replace(persons=model.data, draws=fitted.draws(_FEWEST_DRAWS))
        found = found._replace(share=pilot._share_between_draws())
        count = int(np.clip(np.ceil(found.share / _MONTE_CARLO_ERROR**2), _FEWEST_DRAWS, count))
        work = count * len(model.data.cells.code) * (1 if model.n_factors == 1 else 100)
        is_default = fitted.kind == APPROXIMATION and most == MOST_DRAWS
        # The draws of a vague slope give some posteriors a long tail, which only the mixture has.
        has_tails = found.share > _MOST_UNSHIFTED and (fitted.slope_errors() > VAGUE).any()
        if not is_default or work <= _CHEAP_MIXTURE or has_tails:
            return found._replace(draws=fitted.draws(count))
        # Asymptotes bend the curves, and their draws are truncated, so those shift scores more.
        if found.share * (7 if model.layout.has_ends.any() else 1) > _MOST_UNSHIFTED:
            draws = fitted.draws(min(count, _MOST_CORRECTING))
            return found._replace(draws=draws, correction="shift")
        count, found = found.draws_for_variance(), found._replace(correction="widen")
        return found._replace(draws=fitted.draws(count)) if found.share > _LEAST_SHARE else found

    def draws_for_variance(self, times: float = 1) -> int:
        """Return how many draws an interval needs, if they cause `times` a score's `share`."""
        needed = 2 * (times * self.share / _MONTE_CARLO_ERROR) ** 2
        most = _MOST_CORRECTING if self.correction else MOST_DRAWS
        return int(np.clip(needed, _FEWEST_DRAWS, most))

    def summary(self, prob: float = 0.5, method: str = "eap", progress: bool = False) -> np.ndarray:
        """Return persons x factors x (estimate, standard error, lower, upper)."""
        everyone = np.arange(len(self.persons.persons))
        if method != "eap":
            values = np.empty((len(everyone), self.model.n_factors, 4))
            for part in measured_at(self.model, self.centre, self.persons, self.root_of):
                values[part.rows] = modal_scores(part, method, prob)
            se = values[..., 1] * self._widening(progress)
            return np.stack(list(wald(values[..., 0], se, prob).values()), axis=-1)
        if not self._is_linearised:
            return self._summary(everyone, prob, progress)
        joint, model = self.moments(everyone), self.model
        is_long = model.data.answered.mean() >= _SHORT_FORM * model.n_factors
        if model.population.is_standard or is_long:
            return np.stack(list(wald(joint.mean, joint.errors(), prob).values()), axis=-1)
        found = self._summary(everyone, prob, progress)  # whose shape is then far from normal
        spreads = (found - found[..., :1] * _IS_POSITION) / found[..., 1:2]
        return joint.mean[..., None] * _IS_POSITION + spreads * joint.errors()[..., None]

    def _widening(self, progress: bool) -> np.ndarray | float:
        """Return by what factor the items' errors raise the RMSE of an EAP at the estimate.

        Other scores solve nearly the same equation, so their errors rise by about as much.
        """
        if not self.draws and self.covariance is None:
            return 1.0
        known = self._replace(draws=None, covariance=None, is_normal=self._is_linearised)
        full, plain = self.summary(progress=progress), known.summary()
        return (np.hypot(full[..., 1], (full - plain)[..., 0]) / plain[..., 1]).clip(1)

    def moments(self, rows: np.ndarray, draws: Variables | None = None) -> Joint:
        """Return the means of `summary`, with the covariance within and between some persons.

        The `rows` must rise. A sum over many needs more `draws` than a single score does.
        """
        if self._is_linearised:
            given = self.model, self.centre, self.covariance
            return linearised(*given, self.persons, rows, self.root_of)
        means, _, within = found = self._by_draw(rows, draws or self.draws)
        # A shift must come from the same draws as that of a score.
        is_same = self.correction != "shift" or draws is None or draws is self.draws
        mean = self._summary(rows, 0.5, known=found if is_same else None)[..., 0]
        return Joint(mean, within, deviations(means[..., 1:].T).T)

    def sample(self, rng: np.random.Generator) -> np.ndarray:
        """Return persons x factors x draws abilities. The draws must share their items."""
        everyone = np.arange(len(self.persons.persons))
        groups = list(self._by_group(everyone, self.draws, collapse=False))
        values = np.concatenate([rule.sample(rng) for *_, rule in groups])
        return values[np.argsort(np.concatenate([rows for rows, *_ in groups]))]

    @property
    def _is_linearised(self) -> bool:
        is_huge = len(self.model.data.items) > MAX_DENSE_ITEMS
        is_huge &= self.model.n_factors <= MAX_LARGE_FACTORS and self.correction != "steps"
        return self.covariance is not None or self.is_normal or is_huge

    def _summary(
        self, rows: np.ndarray, prob: float, progress: bool = False, known: list | None = None
    ) -> np.ndarray:
        """Return `summary` for some rows, whose moments `_by_draw` may be `known` already."""
        mixed = None if self.correction else self.draws
        (found,) = self._integrated(
            lambda rule, at: [rule.summary(at, prob)], rows, mixed, progress
        )
        if not (self.correction and self.draws):
            return found
        means, at_centre, within = known or self._by_draw(rows, self.draws, progress)
        estimate, ratio = found[..., :1], 1.0
        spreads = found - estimate * _IS_POSITION
        if self.correction == "shift":
            estimate = estimate + (means[..., 1:] - means[..., :1]).mean(axis=2, keepdims=True)
            ratio = within.diagonal(0, 1, 2) / at_centre.diagonal(0, 1, 2)
        if self.correction == "steps":
            between = ((means[..., 1:] - means[..., :1]) ** 2).sum(axis=2) / STEP**2
        else:
            between = means[..., 1:].var(axis=2, ddof=1)
        ratio += between / found[..., 1] ** 2
        return estimate * _IS_POSITION + spreads * np.sqrt(ratio)[..., None]

    def _by_draw(self, rows: np.ndarray, draws: Variables | None, progress: bool = False) -> list:
        """Return rows x factors x (1 + draws) means, of which the first are at the estimate; the
        covariances there; and the draws' mean covariances."""

        def moments(rule: Rule, span: slice) -> tuple[np.ndarray, ...]:
            means, covariances = zip(*rule.moments(span), strict=True)
            return np.stack(means, axis=-1), covariances[0], np.mean(covariances[1:], axis=0)

        draws = stacked(self.centre, draws or stacked(self.centre))
        return self._integrated(moments, rows, draws, progress)

    def _integrated(
        self, work: Callable, rows: np.ndarray, draws: Variables | None, progress: bool = False
    ) -> list[np.ndarray]:
        """Return, by row, the arrays that `work` makes of a rule and a span of its persons."""
        tasks, place, first = [], np.empty(len(rows), int), 0
        for members, of_member, rule in self._by_group(rows, draws):
            size = of_member.max() + 1
            tasks += [(rule, span) for span in chunks(size, rule.chunk)]
            place[np.searchsorted(rows, members)], first = first + of_member, first + size
        parts = counted(in_threads(lambda task: work(*task), tasks), "Scores", len(tasks), progress)
        return [np.concatenate(arrays)[place] for arrays in zip(*parts, strict=True)]

    def _by_group(
        self, rows: np.ndarray, draws: Variables | None, collapse: bool = True
    ) -> Iterator[tuple[np.ndarray, np.ndarray, Rule]]:
        """Yield each group's members among `rows`, their places in its rule, and that rule.

        Persons with the same responses and prior are integrated once.
        """
        pooled, cells = self.model.pooled, self.persons.cells
        is_fitted = cells is pooled.cells
        packed = pooled.packed if is_fitted else pack(cells, pooled.outcome_of, pooled.cells)
        variables = anchored(self.model, stacked(self.centre, draws))
        for each in by_group_and_draw(self.model, variables, self.persons, self.root_of, rows):
            members, is_alike = each[0].rows, collapse and each[0].covariates is None
            keys = packed.of_person[members] if is_alike else members
            _, firsts, of_member = np.unique(keys, return_index=True, return_inverse=True)
            centre, *drawn = each if draws else each * 2
            rule: Rule | None = None
            if self.model.n_factors == 1:
                patterns = packed.patterns.of(packed.of_person[members[firsts]])
                grid = OnAGrid(pooled, firsts, patterns, centre, *drawn)
                rule = grid if len(centre.possible) * len(grid.knots) < _LARGEST_TABLE else None
            rule = rule or Adaptive(pooled, centre.cells.of(firsts), centre, drawn)
            yield members, of_member, rule

    def _share_between_draws(self) -> float:
        """Return a score's variance between the draws over that within them, in the worst group."""
        everyone = np.arange(len(self.persons.persons))
        groups = [everyone[stratum.rows] for stratum in self.model.strata(self.persons)]
        groups = [rows[spread_evenly(len(rows), _PILOT_PERSONS)] for rows in groups]
        some = np.sort(np.concatenate(groups))
        means, _, within = self._by_draw(some, self.draws)
        share = means[..., 1:].var(axis=2, ddof=1) / within.diagonal(0, 1, 2)
        by_pattern = (np.unique(share[np.searchsorted(some, rows)], axis=0) for rows in groups)
        return max(shares.mean(axis=0).max() for shares in by_pattern)


def abilities(
    fitted: Fitted, rows: np.ndarray, rotation: str | None, n_summed: int
) -> tuple[Joint, Variables | None]:
    """Return the abilities of some fitted persons, and any draws that give their shared errors.

    The items' errors weigh several times more in a prediction than in a score, and they add up
    over the `n_summed` persons of a sum.
    """
    posterior = PersonPosterior.of(fitted, fitted.persons, rotation)
    count, draws = posterior.draws_for_variance(5 * n_summed), posterior.draws
    if not fitted.is_low_rank and (not draws or count > len(next(iter(draws.values())))):
        draws = fitted.draws(count)
    return posterior.moments(rows, draws), draws

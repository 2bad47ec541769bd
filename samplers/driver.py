"""The last steps of every optimiser: from its optimum to an `Outcome`.

A method finds the optimum and the covariance there. `approximation_at` adds the standard errors
and the draws, and `outcome_at` also the warnings about what the data leave open in an item model.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..posteriors.covariance import Covariance
from ..posteriors.delta import errors_and_df
from ..posteriors.format import APPROXIMATION, Estimate, Outcome
from ..zoo.data.clusters import FEWEST_DF
from ..zoo.models.item_model.model import ItemModel
from .doubts import asymptotes_on_bound, at_ends_of_priors, doubts, few_in_doubt
from .pooling import Pooled
from .run import Run

_ONE_CLUSTER = (
    "Some estimates rest on a single cluster, as the mean of a group that is one school does. "
    "The design cannot tell how they vary, so they have no standard errors."
)


class Optimum(NamedTuple):
    vector: np.ndarray
    on_bound: np.ndarray  # by element
    covariance: Covariance  # whose unknown elements are those that the information leaves flat
    attrs: dict[str, Any]  # of the result's group `estimate`
    problems: Sequence[str]  # warnings that put the fit in doubt
    remarks: Sequence[str]  # other warnings
    more: Any = None  # estimates that only this method gives, as a Dataset or its variables


def outcome_at(
    model: ItemModel,
    optimum: Optimum,
    settings: Run,
    check_draws: Callable | None = None,
) -> Outcome:
    """Return the normal approximation at an optimum, which is GVEM's if it reports a ``bound``.

    If nothing else is in doubt, `check_draws` is asked for warnings about the draws. With
    asymptotes, whose likelihood is seldom near normal, the fit stands despite them.
    """
    vector, on_bound, layout = optimum.vector, optimum.on_bound, model.layout
    problems, remarks, flat = [*optimum.problems], [*optimum.remarks], optimum.covariance.unknown
    # An asymptote on its bound loses only its own variance; any other element, its whole item's.
    held = on_bound & ~(optimum.covariance.variances() > 0)  # a correlation may keep its own
    undetermined = layout.item[flat | (held & ~layout.has_ends)]
    covariance = optimum.covariance.without(held | np.isin(layout.item, undetermined))
    if model.population.gaps:
        added = model.population.imputation_root(layout, vector, model.data.survey.weight)
        covariance = covariance.plus(added)

    variances, is_gvem = covariance.variances(), "bound" in optimum.attrs
    doubtful = doubts(model, on_bound, flat, variances, is_gvem)
    (remarks if not is_gvem and few_in_doubt(model, variances) else problems).extend(doubtful)

    penalty, more, extra = model.penalty, optimum.more, None
    prior = {} if penalty.is_flat() else {"log_prior": float(penalty.at(vector)[0])}
    attrs = optimum.attrs | prior | {"n_parameters": len(vector)}
    if isinstance(penalty, Pooled):
        pools, extra = penalty.reported(covariance.of_sums, settings)
        attrs["pooled_parameters"] = penalty.n_parameters
        more, penalty = pools.merge(more or {}), penalty.fixed_priors
    problems += at_ends_of_priors(model, penalty.others, vector)
    remarks = asymptotes_on_bound(model, on_bound) + remarks
    optimum = Optimum(vector, on_bound, covariance, attrs, problems, remarks, more)
    outcome = approximation_at(model, optimum, settings)
    poor = check_draws(outcome.draws) if check_draws and not (problems or doubtful) else []
    converged = outcome.converged and bool(layout.has_ends.any() or not poor)
    return outcome._replace(converged=converged, problems=[*outcome.problems, *poor], extra=extra)


def approximation_at(model: Any, optimum: Optimum, settings: Run) -> Outcome:
    """The `model` is whatever has `data`, and `constrain` from free vectors to variables."""
    vector, on_bound, covariance, attrs, problems, remarks, more = optimum
    remarks = [*remarks, *[_ONE_CLUSTER] * bool(np.any(covariance.df < FEWEST_DF))]
    draws = covariance.draws(model, vector, settings.seed, settings.chains, settings.draws)
    errors, df = errors_and_df(model.constrain, vector, covariance)
    estimate = Estimate(model.constrain(vector), errors, covariance, attrs, more, df)
    outcome = Outcome(APPROXIMATION, draws, not problems, [*problems, *remarks])
    return outcome._replace(on_bound=bool(on_bound.any()), estimate=estimate)

"""What optimisers refuse beforehand, and what they say of a doubtful maximum."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..zoo.integration.likelihood import Likelihood
from ..zoo.items.logistic import ASYMPTOTES
from ..zoo.items.mixed_types import SLOPE_LIMIT
from ..zoo.models.item_model.model import ItemModel
from ..zoo.models.item_model.sizes import check_dense_items
from ..zoo.parameters.penalty import EDGE
from ..zoo.runtime.errors import InputError, listing
from .optimise import Maximum
from .run import Run

MAX_PARAMETERS = 10_000

VAGUE = 5.0  # a standard error that spans all plausible slopes
_FEW_PERSONS = 200
_FEW_ITEMS = 0.02  # as a share of all
_VAGUE_SCORING, _FEW_CHOICES = 20.0, 5
# Another maximum is distinct if some element is this far away, and it is a standard error away.
_DISTINCT, _DISTINCT_ASYMPTOTE = 0.25, 0.05
RIVAL_GAP = 5.0  # in log-likelihood: the data cannot rule out a maximum this near


def check_model(model: ItemModel, settings: Run, method: str) -> None:
    """Refuse what an optimiser cannot fit."""
    size, feature = model.layout.size, method == "ml" and model.needs_pairs
    user = f"With {feature}, `ml`" if feature else f"`{method}`"
    check_dense_items(user, len(model.data.items))
    if size > MAX_PARAMETERS:
        raise InputError(f"{user} takes at most {MAX_PARAMETERS:,} parameters; got {size:,}.")
    if method == "gvem" and model.penalty.others:
        raise InputError(
            f"`gvem` cannot use the priors on {listing(model.ignored_priors(method))}."
        )
    settings.check_size(size)
    if reason := model.unidentified():
        raise InputError(reason)


def exact_method(model: ItemModel) -> str:
    """Name the method that maximises this model's own likelihood, as GVEM does not."""
    return next(name for name in ("ml", "robust", "lasso") if name in model.methods)


def _or_nuts(model: ItemModel) -> str:
    return ", or use `nuts`" * ("nuts" in model.methods)


def unfinished(likelihood: Likelihood, found: Maximum) -> list[str]:
    """Return what is wrong with a search, or with the integral at its end."""
    if not found.converged:
        flat, short = "The likelihood is nearly flat there; use", "Raise `max_iterations`, or use"
        return [
            f"Maximum likelihood had not converged after {found.iterations} iterations. "
            f"{flat if found.stalled else short} {_remedies(likelihood.model)}."
        ]
    if found.accurate:
        return []
    error = likelihood.error(found.vector, likelihood.rule(found.vector, found.level), found.level)
    return [
        "The integral over ability is inexact even with the finest rule, by about "
        f"{max(error):.2g} in log-likelihood. Errors far below 1 hardly move the estimates."
    ] * any(error)


def _remedies(model: ItemModel) -> str:
    """Name what keeps slopes finite."""
    remedies = ["priors='hierarchical'"] * (not (model.hierarchical or model.has_dif))
    remedies += [f"`{name}`" for name in ("fiducial", "nuts") if name in model.methods]
    return " or ".join(remedies) or "fewer factors"


def doubts(
    model: ItemModel, on_bound: np.ndarray, flat: np.ndarray, variances: np.ndarray, is_gvem: bool
) -> list[str]:
    """Return what a maximum of the likelihood, or of GVEM's bound, leaves undetermined."""
    problems, is_slope = [], model.layout.holds("slope")
    if on_bound[model.layout.holds("factor_correlation")].any():
        cause = (
            f"GVEM can merge factors that the data tell apart. Use `{exact_method(model)}`."
            if is_gvem
            else f"the data do not tell some factors apart. Join them{_or_nuts(model)}."
        )
        problems.append(f"The factors' correlation matrix is singular at the maximum: {cause}")
    if on_bound[model.layout.holds("group_sd")].any():
        problems.append(
            "A group's standard deviation sits on its bound, so its responses show next to no "
            "common ability, and the groups' parameters have no standard errors. Look at that "
            f"group's data{', or set `equal_variance`' * model.has_dif}."
        )
    if (turned := on_bound & model.layout.holds("slope_dif")).any():
        problems.append(
            f"In some group, the slope of {model.items_of(turned)} runs to zero or to infinity, so "
            f"that item has no standard errors. Check its key there{_or_nuts(model)}."
        )
    if on_bound[is_slope].any():
        problems.append(
            f"The slope of {model.items_of(on_bound & is_slope)} sits on the bound of "
            f"{SLOPE_LIMIT:g}: the likelihood has no finite maximum, and such an item has "
            f"no standard errors. {_cause(model)}"
        )
    if flat.any():
        problems.append(
            f"The information matrix is singular for {model.items_of(flat)}, so their parameters "
            "are not determined and have no standard errors."
        )
    if (vague := is_slope & (variances > VAGUE**2)).any():
        problems.append(
            f"The slope of {model.items_of(vague)} has a standard error above {VAGUE:g}: the data "
            "hardly determine it, and the normal approximation does not hold."
            f"{f' Use {_remedies(model)}.' * model.is_large}"
        )
    vague |= model.layout.holds("scoring") & (variances > _VAGUE_SCORING**2)
    return problems + _rare_options(model, (on_bound & is_slope) | flat | vague)


def few_in_doubt(model: ItemModel, variances: np.ndarray) -> bool:
    """Whether the elements without a sound variance belong to so few items that the fit stands."""
    items = np.unique(model.layout.item[~(variances < VAGUE**2) & ~model.layout.has_ends])
    return len(items) <= _FEW_ITEMS * len(model.data.items) and items.min(initial=0) >= 0


def _cause(model: ItemModel) -> str:
    """Return the likelier reason for an infinite slope, with its remedy."""
    if np.count_nonzero(model.data.answered) < _FEW_PERSONS:
        return f"That happens with so few persons; {_remedies(model)} can help."
    if model.is_large:
        return f"That happens to items that nearly all or none solve; use {_remedies(model)}."
    return f"Look for duplicated items, or use {_remedies(model)}."


def _rare_options(model: ItemModel, doubtful: np.ndarray) -> list[str]:
    """Name the options of nominal items that are too rare to determine the `doubtful` elements."""
    data, is_nominal = model.data, model.items.where(lambda family: not family.is_ordered)
    is_doubtful = is_nominal & np.isin(np.arange(len(is_nominal)), model.layout.item[doubtful])
    is_rare = is_doubtful[:, None] & (data.counts > 0) & (data.counts < _FEW_CHOICES)
    rare = [
        f"{data.categories[data.items[j]][k]} of {data.items[j]}" for j, k in np.argwhere(is_rare)
    ]
    return [
        f"Under {_FEW_CHOICES} persons chose option {listing(rare)}, too few to estimate it. "
        f"Declare such an option `missing`{_or_nuts(model)}."
    ] * bool(rare)


def at_ends_of_priors(model: ItemModel, priors: Any, vector: np.ndarray) -> list[str]:
    if not (priors and (mask := priors.excludes(vector, EDGE)).any()):
        return []
    return [
        f"The estimates for {model.items_of(mask)} are at the end of what their prior allows, so "
        f"their standard errors do not hold. Widen the prior{_or_nuts(model)}."
    ]


def asymptotes_on_bound(model: ItemModel, on_bound: np.ndarray) -> list[str]:
    return [
        f"The {name} of {model.items_of(mask)} is estimated at {end}. It has no standard error, "
        "and those of the other parameters take it as known."
        for name, end in zip(ASYMPTOTES, (0, 1), strict=True)
        if (mask := on_bound & model.layout.holds(name)).any()
    ]


def rivalry(
    model: ItemModel, best: Maximum, others: Sequence[Maximum], height: str = "likelihood"
) -> tuple[list[str], list[str]]:
    """Return the problems, which put the fit in doubt, and the remarks about `others`, which are
    in falling order. Models with asymptotes report even a far lower maximum."""
    has_asymptote = model.layout.has_ends
    signs = np.where(model.oriented(best.vector) * best.vector < 0, -1, 1) if others else 1
    for other in others:
        # Factors may be turned round; compare at the reflection that `best` was found in.
        mirrors = model.reflections(model.constrain(model.oriented(other.vector) * signs))
        step = min((model.unconstrain(m) - best.vector for m in mirrors), key=np.linalg.norm)
        apart = np.abs(step) > np.where(has_asymptote, _DISTINCT_ASYMPTOTE, _DISTINCT)
        if not (other.converged and apart.any() and abs(step @ best.information @ step) > 1):
            continue
        gap, items = max(best.loglik - other.loglik, 0), model.items_of(apart)
        if gap < RIVAL_GAP:
            cause = (
                "The starts disagree, as is common with asymptotes; firmer priors on them help."
                if has_asymptote.any()
                else "The items may measure several traits, or too few persons link their forms."
            )
            return [
                f"The {height} has a second maximum, only {gap:.1f} lower, with other values for "
                f"{items}; the intervals may leave it out. {cause}"
            ], []
        if has_asymptote.any():
            return [], [
                f"The starts disagree: one ended at a maximum of the {height} that is {gap:.1f} "
                f"lower, with other values for {items}. The highest was kept, but a higher one "
                "may have been missed."
            ]
    return [], []

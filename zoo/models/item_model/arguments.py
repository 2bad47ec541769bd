"""Reading the arguments that declare an item model: its data, its items' types and its priors."""

from collections.abc import Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from ...data.readers.read import group_column, read_responses
from ...data.responses import Responses
from ...items.bank import ItemTable
from ...items.expression import ItemType
from ...items.logistic import ASYMPTOTES
from ...items.mixed_types import Type, type_of
from ...parameters.blocks import AS_IT_IS, Block
from ...parameters.priors import HIERARCHICAL, HIERARCHIES, Prior, choose_priors
from ...population.formula import GROUP, names_in, terms_of
from ...runtime.errors import InputError, listing
from .sizes import MANY_ITEMS

_VAGUE, _FLAT = "StudentT(3, mu=0, sigma=5)", "Beta(1, 1)"
_DEFAULT_PRIORS = {
    "slope": "StudentT(3, mu=0, sigma=2.5)",
    # The modes are 0.2 and 0.95, and each prior is worth 20 responses.
    "guessing": "Beta(5, 17)",
    "ceiling": "Beta(20, 2)",
    "slope_dif": "StudentT(3, mu=0, sigma=1)",
    "group_mean": "Normal(0, 3)",
    "group_sd": "LogNormal(0, 1)",
    "factor_correlation": "LKJ(1)",
}
_NAMED_PRIORS = {
    "default": {},
    "none": dict.fromkeys(ASYMPTOTES, _FLAT),
    HIERARCHICAL: {"slope": HIERARCHICAL, "intercept": HIERARCHICAL},
    "cauchy": {"slope": "Cauchy(0, 1)", "intercept": "Cauchy(0, 1)"},  # Liu (2015, section 4.1)
    # Cho (2020, section III.4.1), with the prior of 1 - ceiling as that of guessing.
    "cho": {"intercept": "Normal(0, 1)", "guessing": "Beta(2, 5)", "ceiling": "Beta(5, 2)"},
}


def types_of(given: Any, items: tuple[str, ...], is_binary: np.ndarray) -> list[Type]:
    """Return each item's type. One that a mapping leaves out is the 2PL or graded."""
    if isinstance(given, str | ItemType):
        return [type_of(given)] * len(items)
    if isinstance(given, list | tuple | np.ndarray) and len(given) == len(items):
        return list(map(type_of, given))
    if not (given is None or hasattr(given, "items")):
        raise InputError(
            f"`types` must be a type, a mapping from item to type, or a list of {len(items)} types."
        )
    named = {} if given is None else {str(item): kind for item, kind in given.items()}
    known = {*items}
    if unknown := [item for item in named if item not in known]:
        raise InputError(f"`types` names {listing(unknown)}, but the items are {listing(items)}.")
    usual = np.where(is_binary, "2pl", "graded")
    return [type_of(named.get(item, kind)) for item, kind in zip(items, usual, strict=True)]


def typed_responses(
    source: Any, given: Any, user: str, formula: Any, bank: ItemTable | None, priors: Any
) -> tuple[Responses, list[Type], ItemTable | None]:
    """Return the responses in the form that their items' types take, those types, and what the
    `bank` says of those items. A table is read with the columns that the `formula` names.

    Items that everyone answered alike are set aside if the items are many, or hierarchical `priors`
    pool them. Among a few, such an item is more likely a mistake. `user` names any preset.
    """
    is_unordered = isinstance(given, str) and not getattr(type_of(given), "is_ordered", True)
    options: Any = {"categories": "sorted"} if is_unordered else {}
    if formula is not None and not isinstance(source, Responses):
        names = names_in(terms_of(formula, ()))
        options["covariates"] = [name for name in names if name != GROUP]
        options["group"] = group_column(source, None) if GROUP in names else None
    data = source if isinstance(source, Responses) else read_responses(source, **options)
    sizes = np.array([len(data.categories[item]) for item in data.items])
    types = types_of(given, data.items, sizes <= 2)
    types, known = (bank.types_for(data.items, types), {*bank.items}) if bank else (types, set())
    for kind in dict.fromkeys(kind for kind in types if not isinstance(kind, ItemType)):
        of_kind = [item for item, found in zip(data.items, types, strict=True) if found is kind]
        if kind.is_binary and (new := [item for item in of_kind if item not in known]):
            check_binary(data, user or f"The type {kind.name!r}", new)
        data = kind.prepared(data, of_kind)
    data, bank = bank.matched(data) if bank else (data, None)
    is_constant = ((data.counts > 0).sum(axis=1) < 2) & ~np.isin(data.items, list(known))
    asked = priors.values() if isinstance(priors, Mapping) else [priors]
    pools = any(isinstance(prior, str) and prior in HIERARCHIES for prior in asked)
    if is_constant.any() and (pools or len(data.items) > MANY_ITEMS) and not is_constant.all():
        return data.setting_aside(is_constant), list(compress(types, ~is_constant)), bank
    if len(constant := np.array(data.items)[is_constant]):
        raise InputError(
            f"Fewer than two different responses were given to {listing(constant)}, so there "
            "is nothing to estimate. Leave such items out with the `items` option."
        )
    return data, types, bank


def among_fitted(factors: Any, data: Responses) -> Any:
    """Return the argument `factors` without the items that were set aside."""
    gone = {*data.set_aside}
    if isinstance(factors, pd.DataFrame):
        return factors[[str(item) not in gone for item in factors.index]]
    if not (gone and isinstance(factors, Mapping)):
        return factors
    return {
        name: [item for item in items if str(item) not in gone] if is_list_like(items) else items
        for name, items in factors.items()
    }


def check_binary(data: Responses, user: str, items: list[str] | None = None) -> None:
    """Refuse `items`, by default all, that have more than two categories."""
    chosen = dict(zip(data.items, (data.counts > 0).sum(axis=1), strict=True))
    wide = [item for item in items or data.items if chosen[item] > 2]
    if wide := wide or [item for item in items or data.items if len(data.categories[item]) > 2]:
        other = "use Graded" if user == "Logistic" else "leave them out with `items`"
        raise InputError(
            f"{user} needs binary items, but there are more than two categories in "
            f"{listing(wide)}: {wide[0]!r} has {listing(data.categories[wide[0]])}. Score such "
            f"items as 0 and 1 or with `key`, name any missing code with `missing`, or {other}."
        )


def priors_of(
    asked: Any, variables: dict[str, Block], sets: tuple[str, ...]
) -> tuple[dict[str, Prior], list[str]]:
    """Return each variable's prior, and the variables whose priors the user chose.

    `sets` has the names of the sets of priors that the model offers.
    """
    if isinstance(asked, Mapping):
        if absent := [name for name in ASYMPTOTES if name in asked and name not in variables]:
            fewest = ASYMPTOTES.index(absent[-1]) + 3
            raise InputError(
                f"A prior was given for {absent[-1]}, which needs parameters={fewest}, or the type "
                f"'{fewest}pl'."
            )
        off = [name for name in ASYMPTOTES if str(asked.get(name, "")).strip().lower() == "none"]
        asked = {**asked, **dict.fromkeys(off, _FLAT)}
    named = {
        name: {v: (_DEFAULT_PRIORS | _NAMED_PRIORS[name]).get(v, _VAGUE) for v in variables}
        for name in (*sets, HIERARCHICAL)
    }
    if (slope := variables.get("slope")) and slope.size <= slope.position.shape[1]:
        named[HIERARCHICAL]["slope"] = named["default"]["slope"]  # equal slopes have no spread
    priors = {n: prior.on(variables[n]) for n, prior in choose_priors(asked, named).items()}
    for name in (name for name, prior in priors.items() if prior.text in HIERARCHIES):
        if variables[name].scale != AS_IT_IS:
            raise InputError(f"There is no hierarchical prior for {name}; give a function.")
    if asked == HIERARCHICAL and all(prior.family for prior in priors.values()):
        raise InputError(
            "The hierarchical priors are for slopes and intercepts, and here are none."
        )
    changed = [name for name in priors if priors[name].text != named["default"][name]]
    return priors, [n for n in priors if n in (asked if isinstance(asked, Mapping) else changed)]

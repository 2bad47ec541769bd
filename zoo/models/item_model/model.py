"""The model of items of any types on normal abilities, which the presets only fill in."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...data.responses import Responses
from ...items.bank_reader import read_items
from ...parameters.blocks import Variables
from ...population.forms import POOLED, refuse_unequal_forms
from ..base import is_rebuilding
from .arguments import among_fitted, typed_responses
from .declaration import DEFAULTS
from .estimation import Estimation
from .simulation import simulate

Data: TypeAlias = Responses | pd.DataFrame | np.ndarray
FactorArgument: TypeAlias = int | Mapping[str, Sequence[str]] | pd.DataFrame


class ItemModel(Estimation):
    """A test whose items may be of any mix of types.

    Abilities are normal, and missing cells are skipped. A fit has the variables ``slope``
    (item, factor) and ``intercept`` (item, threshold), and those of ``guessing``, ``ceiling``,
    ``scoring`` and ``factor_correlation`` that the model has. A value that an item lacks is NaN.

    Parameters
    ----------
    data : Responses, DataFrame or array
    types : str, ItemType, mapping or list, optional
        One type for all items, or each item's: ``1pl``, ``2pl``, ``3pl``, ``4pl``, ``graded``,
        ``gpcm``, ``pcm``, ``grsm``, ``rsm``, ``nominal``, or an `ItemType`. An item that has none
        is ``2pl`` if it is binary, and otherwise ``graded``. The ``1pl``, ``pcm`` and ``rsm`` items
        of a factor all share one slope.
    factors, correlated, anchors
        As for `Graded`.
    priors : str or mapping, optional
        As for `Logistic`.
    ends : mapping, optional
        As for `Nominal`.
    population : str, optional
        A formula, such as ``"group + female + hisei"``, of the groups and covariates that the data
        were read with. Each term shifts the mean of ability, and each group also has its own SD.
        That adds ``group_mean`` and ``group_sd`` (group, factor), and ``coefficient`` (covariate,
        factor). Forms, and groups that took different items, are in the formula by default, unless
        they are the routes of a multistage test; ``"1"`` pools them.
    reference : label, optional
        The group that at covariates of 0 has a mean of 0 and an SD of 1. By default the largest.
    fixed : Bank, path or DataFrame, optional
        Its items keep their types and values, and set the scale. Every mean and SD is then free.

    Examples
    --------
    >>> import itemzoo as iz
    >>> data = iz.datasets.bfi()[["N1", "N2", "N3"]].assign(N3=lambda frame: frame["N3"] > 3)
    >>> iz.ItemModel(data, {"N1": "gpcm", "N2": "gpcm", "N3": "2pl"})
    <ItemModel model of 2,800 persons and 3 items: 2 gpcm, 1 2pl>
    """

    name, family = "item-model", "items"
    takes_survey = True
    simulate = staticmethod(simulate)

    def __init__(
        self,
        data: Data,
        types: Any = None,
        factors: FactorArgument = 1,
        *,
        correlated: bool | None = None,
        anchors: Sequence[str] | None = None,
        priors: str | Mapping[str, str | None] | None = None,
        ends: Mapping[str, Sequence[Any]] | None = None,
        population: str | None = None,
        reference: Any = None,
        fixed: Any = None,
    ) -> None:
        key = data.key if isinstance(data, Responses) else {}
        bank = None if fixed is None else read_items(fixed)
        user = "" if self.name == ItemModel.name or self.has_dif else type(self).__name__
        self.data, kinds, bank = typed_responses(data, types, user, population, bank, priors)
        settled = self._declare_items(kinds, bank, ends, key)
        is_plain = population in (None, POOLED) and not bank
        self._declare_factors(among_fitted(factors, self.data), correlated, anchors, is_plain)
        settled |= self._declare_population(population, reference, bank)
        if population != POOLED and not is_rebuilding():
            refuse_unequal_forms(self.data, *self.population.members, bool(self.factors.anchors))
        self._declare_blocks([*self._item_blocks(), *self.population_blocks])
        self.features = self._item_features() | self._population_features()
        self._declare_priors(priors)
        self.preferred_methods = ("ml",) * bool(self.features) + DEFAULTS[self.name].methods
        self.declaration |= settled
        if not user:  # a preset's own arguments give its types
            self.declaration["types"] = {item: f.key for item, f in self._family_of.items()}
        self._screen(self._assumptions(), self._cautions(), self._ranked())

    def derive(self, variables: Variables) -> Variables:
        """Return the other parameterisations that summaries report."""
        steepness = self._on_axes(variables)
        if self.n_factors > 1:
            steepness = np.sqrt((steepness**2).sum(axis=-1, keepdims=True))
        views = self.items.views(self._matrices(variables))
        with np.errstate(divide="ignore", invalid="ignore"):
            found = self.items.joined([f.derive(v, steepness[..., at, :]) for at, f, v in views])
        # Only a cumulative item has a normal variate behind it.
        has_one = self.items.where(lambda family: family.has("loading"))
        found["loading"] = np.where(has_one[:, None], self.loadings(variables), np.nan)
        if "standard_threshold" in self.derived:  # Liu (2015), with the sign of Table 4.1
            standard = self.standardised(variables)
            ratio = -self._matrices(standard)["intercept"] / self.variate_sd(standard)
            found["standard_threshold"] = np.where(has_one[:, None], ratio, np.nan)
        return self._from_matrices({name: found[name] for name in self.derived})

    def estimated(self, name: str) -> np.ndarray | None:
        """Return which entries of a variable a summary has rows for, or None for all that exist."""
        block = self.layout.blocks.get(name)
        if block and name != "intercept":
            return block.is_free
        if self.fixed and self.dims.get(name, ("",))[0] == "item":
            shape = [len(self.coords[dim]) for dim in self.dims[name]]
            is_new = np.broadcast_to(~self.fixed.rows, shape[::-1]).T
            return is_new & self.factors.free if name == "loading" else is_new
        return self.factors.free if name == "loading" else None

    def inferred_from_draws(self, method: str) -> tuple[str, ...]:
        """Return the variables whose errors after an optimiser come from its draws."""
        return ()

    def category_at(self, name: str, where: dict[str, Any]) -> Any:
        """Return the label of the category at these coordinates of a variable, or None."""
        if (number := where.get("threshold", where.get("category"))) is None:
            return None
        labels, family = self.data.categories[where["item"]], self._family_of[where["item"]]
        return labels[number] if number < len(labels) and family.has(name) else None

    @cached_property
    def _family_of(self) -> dict[str, Any]:
        return dict(zip(self.data.items, self.items.by_item, strict=True))

    def parted(self, draws: Variables) -> Variables:
        """Separate equal intercepts, so that every category keeps a positive probability."""
        blocks = self.layout.blocks
        return draws | {name: blocks[name].parted(draws[name]) for name in blocks if name in draws}

    def centre(self, draws: Variables) -> Variables:
        """Return the medians; but the mean of correlations, which stays positive definite."""
        return {
            name: (np.mean if name == "factor_correlation" else np.median)(values, axis=0)
            for name, values in draws.items()
        }

    def __repr__(self) -> str:
        if "types" not in self.declaration:
            return super().__repr__()
        counts = Counter(family.name for family in self._family_of.values())
        return f"{super().__repr__()[:-1]}: {', '.join(f'{n} {k}' for k, n in counts.items())}>"

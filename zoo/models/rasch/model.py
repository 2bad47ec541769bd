"""The Rasch model of Chen, Li, Ouyang and Xu (2023)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data.readers import read_responses
from ...data.responses import MAX_DENSE_CELLS, Cells, Responses
from ...data.screening import Assumptions
from ...items.bank import ItemTable, untied
from ...items.bank_reader import read_items
from ...parameters.blocks import Variables
from ...parameters.priors import choose_priors
from ...runtime.errors import InputError, counted, listing
from ..base import BaseModel
from ..item_model.arguments import check_binary
from .links import NOTES, Flag, Links
from .simulation import simulate

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

_PRIORS = {"ability": "Normal(0, 5)", "difficulty": "Normal(0, 5)"}
_NAMED_COMPONENTS = 5
_CERTAIN = 50.0  # a logit


class Rasch(BaseModel):
    """logit P(Y = 1) = ability[person] - difficulty[item], on the observed cells of a matrix.

    Abilities are parameters, and sum to zero. A fit has the variables ``ability`` (person) and
    ``difficulty`` (item). Persons and items with no finite estimate are named in a warning, kept
    in the result with a flag, and not counted in that sum.

    Parameters
    ----------
    data : Responses, DataFrame, array, sparse matrix, or list of forms
        Binary responses, as `read_responses` takes them.
    by_component : bool
        Accept a design that falls into unlinked parts, and give each a scale of its own.
    priors : mapping, optional
        Normal priors for ``nuts``, as in ``{"ability": "Normal(0, 2)"}``. Both default to
        ``Normal(0, 5)``, and apply before the abilities are centred.
    fixed : Bank, path or DataFrame, optional
        Its items keep their difficulties, which set the origin in place of the abilities' sum.

    Examples
    --------
    >>> import itemzoo as iz
    >>> result = iz.fit(iz.Rasch(iz.datasets.ability()), seed=1)
    >>> round(result.estimate["difficulty"].sel(item="rotate.8").item(), 2)
    1.97

    References
    ----------
    Chen, Y., Li, C., Ouyang, J. and Xu, G. (2023). Statistical inference for noisy incomplete
    binary matrix.
    """

    name = family = "rasch"
    unit, instead = "cell", "; Logistic(data, parameters=1) does"
    stored, raw = ("ability", "difficulty"), ("raw_ability", "raw_difficulty")
    simulate = staticmethod(simulate)

    def __init__(
        self,
        data: Any,
        *,
        by_component: bool = False,
        priors: Mapping[str, str] | None = None,
        fixed: Any = None,
    ) -> None:
        if by_component not in (True, False):
            raise InputError(f"`by_component` must be True or False; got {by_component!r}.")
        self._declare_priors(priors)
        self.declaration["by_component"] = bool(by_component)
        self.data, self.fixed = read_responses(data), None
        if fixed is not None:
            self.data, self.fixed = _matched(self.data, read_items(fixed))
            self.declaration["fixed"] = self.fixed.as_json()
        self.data = on_one_scale(self.data)
        if len(self.data.cells.code) > MAX_DENSE_CELLS:
            raise InputError(f"Rasch takes at most {MAX_DENSE_CELLS:,} observed cells.")
        self.n_persons = len(self.data.persons)
        self.dims = {"ability": ("person",), "difficulty": ("item",)}
        self.coords = {"person": self.data.persons, "item": list(self.data.items)}
        known = np.isin(self.data.items, self.fixed.items if self.fixed else [])
        self.is_fixed = np.append(np.zeros(self.n_persons, bool), known)  # by node
        self.links = Links.of(self.data.cells, self.is_fixed)
        if self.links.n_components > 1 and (self.fixed or not by_component):
            raise InputError(
                f"{self._components()} Add common items or persons, or set `by_component`, "
                "without `fixed`, to fit each on a scale of its own."
            )
        rising = np.ones((len(self.data.items), 1), dtype=bool)
        assumes = Assumptions(rising, one_population=False, linked=False, item_parameters=1)
        self._screen(assumes, self._cautions())

    def _refusal(self, method: str) -> str:
        marginal = " For marginal maximum likelihood, fit Logistic(data, parameters=1)."
        return super()._refusal(method) + marginal * (method == "ml")

    def _declare_priors(self, asked: Any) -> None:
        chosen = choose_priors(asked, {"default": _PRIORS})
        self.normals: dict[str, tuple[float, ...]] = {}
        for name, prior in chosen.items():
            arguments = prior.arguments("Normal", "mu", "sigma")
            if arguments is None or not prior.is_shared or not 1e-3 <= arguments[1] <= 100:
                raise InputError(
                    "Rasch takes priors such as 'Normal(0, 2)', with a mean and a standard "
                    f"deviation from 0.001 to 100; got {prior.text!r}. For any other, use "
                    "Logistic(data, parameters=1)."
                )
            self.normals[name] = arguments
        self.chosen_priors = tuple(asked) if isinstance(asked, Mapping) else ()
        self.declaration = {"priors": {name: prior.text for name, prior in chosen.items()}}

    def _components(self) -> str:
        count, component = self.links.n_components, self.links.component
        named = [
            f"({number + 1}) {self.naming(component == number, most=4)}"
            for number in range(min(count, _NAMED_COMPONENTS))
        ]
        more = f"; and {count - len(named):,} more" if count > len(named) else ""
        return (
            f"The design is disconnected. No response links its {count:,} components, so they "
            f"cannot be compared: {'; '.join(named)}{more}."
        )

    def _cautions(self) -> list[str]:
        links = self.links
        cautions = [self._components()] if links.n_components > 1 else []
        found = [
            f"{self.naming(nodes)} {NOTES[flag]}"
            for flag in (Flag.ABOVE_ALL, Flag.BELOW_ALL, Flag.UNDETERMINED)
            if (nodes := links.flag == flag).any()
        ]
        if found:
            cautions.append(
                f"The likelihood has no finite maximum for some, which are flagged: "
                f"{'; '.join(found)}. The others are estimated without them. The `bound` of `jml`, "
                "or `nuts`, gives them finite values."
            )
        if links.separated.any():
            cautions.append(
                f"A block is separated from the rest: {self.naming(links.separated)}. Every "
                "response that links it goes the same way, so its distance has no finite estimate."
            )
        return cautions

    def naming(self, nodes: np.ndarray, most: int = 5) -> str:
        """Return some persons and items, for a message."""
        sides = zip(self.coords.items(), self.split(nodes).values(), strict=True)
        return " and ".join(
            f"{counted(chosen.sum(), noun)} ({listing(pd.Index(labels)[chosen], most)})"
            for (noun, labels), chosen in sides
            if chosen.any()
        )

    def split(self, by_node: np.ndarray) -> Variables:
        """Return values along the last axis, as the model's variables."""
        return dict(zip(self.dims, np.split(by_node, [self.n_persons], axis=-1), strict=True))

    @property
    def centred_on(self) -> np.ndarray:
        """By node, the component of each core, or of all its nodes if it has none; else -1."""
        links = self.links
        counted = links.core | ~np.isin(links.component, links.component[links.core])
        return links.among(counted & (not self.fixed))

    def start(self) -> np.ndarray:
        """Return the log odds of the responses, by node."""
        cells, counts = self.data.cells, self.data.counts + 0.5
        score = cells.matrix(cells.code, len(counts)).sum(axis=1)
        ability = np.log((score + 0.5) / (self.data.answered - score + 0.5))
        values = np.append(ability - ability.mean(), np.log(counts[:, 0] / counts[:, 1]))
        if self.fixed:
            difficulty = -self.fixed.values["intercept"][:, 0]
            values += np.mean(difficulty - values[self.is_fixed])
            values[self.is_fixed] = difficulty
        return values

    def raw_variables(self, posterior: xr.Dataset) -> dict[str, Any]:
        return {f"raw_{name}": posterior[name].variable for name in self.dims}

    @property
    def prior_by_node(self) -> np.ndarray:
        """The priors' means, and their standard deviations."""
        return np.repeat(list(self.normals.values()), list(map(len, self.coords.values())), 0).T

    def for_prior(self, free: Variables) -> Variables:
        """Put each component at its likeliest level, which integrates that level out."""
        from ...integration.joint import sums_by

        if self.fixed or not {"raw_ability", "raw_difficulty"} <= free.keys():
            return free
        (mean, sd), part = self.prior_by_node, self.links.component
        values = np.concatenate([free["raw_ability"], free["raw_difficulty"]], axis=-1)
        values = np.where(part < 0, mean, values)
        share = sd**-2.0 / sums_by(part, sd**-2.0, part)
        values += [sums_by(part, share * (mean - draw), part) for draw in values]
        return free | {f"raw_{name}": side for name, side in self.split(values).items()}

    @property
    def is_core_cell(self) -> np.ndarray:
        """Whether each cell is between a person and an item of a core."""
        persons, items = self.split(self.links.core).values()
        return np.repeat(persons, self.data.answered) & items[self.data.cells.item]

    @cached_property
    def core_cells(self) -> np.ndarray:
        return np.flatnonzero(self.is_core_cell)

    def _over_responses(self, by_cell: np.ndarray, by_node: np.ndarray) -> np.ndarray:
        """Return each node's sum of its cells' values, times those of the nodes that they join."""
        seen = self.data.cells.matrix(by_cell.astype(float), len(self.data.items))
        return np.append(seen @ by_node[self.n_persons :], by_node[: self.n_persons] @ seen)

    @cached_property
    def core_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """By node, the numbers of 0s and of 1s that join it to a core."""
        code, core = self.data.cells.code, self.links.core
        return self._over_responses(1 - code, core), self._over_responses(code, core)

    @cached_property
    def joint_bias(self) -> np.ndarray:
        """By node, about how many standard errors `jml` adds to a value of two logits.

        A person with L responses spreads their items by about one part in L, and so does an item
        its persons. Only the core counts, and a fixed item neither has a bias nor causes one.
        """
        free, length = self.links.core & ~self.is_fixed, np.maximum(np.add(*self.core_counts), 1)
        return free * self._over_responses(self.data.cells.code >= 0, free / length) / length**0.5

    @property
    def rows_are_items(self) -> bool:
        """Whether `cml` conditions on the items' sums, as the persons have far the larger bias."""
        persons, items = self.split(self.joint_bias).values()
        return bool(persons.max() > 2 * items.max())

    @property
    def is_row(self) -> np.ndarray:
        return (np.arange(len(self.is_fixed)) < self.n_persons) != self.rows_are_items

    @cached_property
    def row_cells(self) -> Cells:
        """The cores' cells, by the persons or items whose sums `cml` conditions on."""
        cells = self.data.cells.where(self.is_core_cell)
        if not self.rows_are_items:
            return cells
        turned = cells.matrix(cells.code, len(self.data.items)).tocsc()
        return Cells(turned.indptr.astype(np.int64), turned.indices, turned.data)

    def _build_graph(self) -> pm.Model:
        """On the observed cells only."""
        import pymc as pm
        import pytensor.tensor as pt

        from ...integration.joint import shares

        cells, part = self.data.cells, self.split(self.links.component + 1)
        share = self.split(shares(self.centred_on, self.n_persons))["ability"]
        coords = self.coords | {"cell": np.arange(len(cells.code))}
        with pm.Model(coords=coords, model=None) as graph:
            raw = {
                name: pm.Normal(f"raw_{name}", *np.array(self.normals[name]), dims=dims)
                for name, dims in self.dims.items()
            }
            if self.fixed:
                known, values = (self.split(v)["difficulty"] for v in (self.is_fixed, self.start()))
                raw["difficulty"] = pt.where(known, values, raw["difficulty"])
            sums = pt.zeros(self.links.n_components + 1)
            mean = sums[part["ability"]].inc(pt.where(share > 0, share * raw["ability"], 0))
            ability, difficulty = (
                pm.Deterministic(name, raw[name] - mean[part[name]], dims=dims)
                for name, dims in self.dims.items()
            )
            codes = pm.Data("response_data", cells.code, dims="cell")
            logit = ability[cells.persons()] - difficulty[cells.item]
            # An optimiser's draws are NaN for an infinite estimate, whose responses are certain.
            logit = pt.where(pt.isnan(logit), _CERTAIN * (2 * codes - 1), logit)
            pm.Bernoulli("response", logit_p=logit, observed=codes, dims="cell")
        return graph


def _matched(data: Responses, bank: ItemTable) -> tuple[Responses, ItemTable]:
    """Return the responses in the bank's categories, and the bank of their items."""
    data, bank = bank.matched(data)
    slope, kinds = bank.values["slope"], {untied(name, True) for name in bank.types}
    if kinds != {"2pl"} or slope.shape[1] > 1 or not np.allclose(slope, 1):
        raise InputError(
            "Rasch items have a slope of 1 and no asymptotes, unlike those of `fixed`. Fit "
            "Logistic with them."
        )
    return data, bank


def on_one_scale(data: Responses) -> Responses:
    """Give an item with one observed value both categories, so that its code says which it is."""
    check_binary(data, "Rasch")
    constant = [j for j, item in enumerate(data.items) if len(data.categories[item]) == 1]
    if not constant:
        return data
    pairs = {scale for scale in data.categories.values() if len(scale) == 2} or {(0, 1)}
    categories, code = dict(data.categories), np.zeros(len(data.items), dtype=np.int8)
    for j in constant:
        (label,) = categories[item := data.items[j]]
        fitting = sorted((pair for pair in pairs if label in pair), key=str)
        if len({pair.index(label) for pair in fitting}) != 1:
            raise InputError(
                f"Every response to {item!r} is {label!r}, and the other items do not show whether "
                "that is the low or the high one. Give both, low first, in the `categories` option."
            )
        categories[item], code[j] = fitting[0], fitting[0].index(label)
    cells = data.cells._replace(code=data.cells.code + code[data.cells.item])
    return replace(data, cells=cells, categories=categories)

"""Cognitive diagnosis models for binary items and binary attributes."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data.readers import read_responses
from ...data.responses import Responses
from ...data.screening import Assumptions
from ...parameters.blocks import Variables
from ...runtime.errors import InputError, listing, one_of
from ..base import BaseModel, Truth
from ..item_model.arguments import check_binary
from .items import Items
from .orientation import equal_columns, oriented
from .priors import item_prior
from .profiles import PROFILES, HigherOrder, LogLinear, Structure
from .q_matrix import read_q
from .rules import (
    ADDITIVE,
    LOGIT_EFFECTS,
    MOST_FOR_AN_ITEM,
    RULES,
    bits,
    have_own_item,
    labels,
    subsets,
)
from .simulation import simulate, true_variables

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

MOST_ATTRIBUTES = 15
MOST_SATURATED = 13
MOST_TABLE_VALUES = 2**22  # items x profiles
MOST_COEFFICIENTS = 5000

_STRUCTURES: dict[str, Any] = {"loglinear": LogLinear, "higher-order": HigherOrder}
_FALL = 1e-4  # in success; less is rounding


class Diagnosis(BaseModel):
    """Each person has or lacks each attribute, and an item's success follows those it needs.

    A fit has the variables ``success`` (item, pattern) and ``profile_probability`` (profile). A
    profile's label, such as ``101``, follows the columns of Q. A pattern's label follows the
    item's own attributes, and is padded with zeros.

    Parameters
    ----------
    data : Responses, DataFrame, array or path
        Binary responses, as `read_responses` takes them.
    q : path, DataFrame, array or mapping
        Which attributes each item needs: a row of zeros and ones for each item, matched by name,
        or a mapping from each attribute to its items. Rows without names are taken in order.
    rule : {"gdina", "lcdm", "dina", "dino", "acdm", "llm"}
        G-DINA and the LCDM give each pattern its own success, and differ in the scale of their
        effects. DINA needs all the attributes and DINO any. Under the ACDM they add up, and under
        the LLM they add up in logits.
    profiles : {"saturated", "loglinear", "higher-order"}
        A free probability for each profile; effects of attributes and of their pairs; or a 2PL of
        the attributes on one ability, with ``attribute_slope`` and ``attribute_intercept``.
    monotone : bool
        Let no attribute lower an item's success. Otherwise a fit names the items where one does.

    Examples
    --------
    >>> import itemzoo as iz
    >>> q = [[1, 0], [0, 1], [1, 1]] * 3
    >>> data = iz.Diagnosis.simulate(q, rule="dina", persons=1000, seed=1)
    >>> int(iz.fit(iz.Diagnosis(data, q, "dina"), seed=1).estimate.attrs["n_parameters"])
    21

    References
    ----------
    de la Torre, J. (2011). The generalized DINA model framework.
    Henson, R., Templin, J. and Willse, J. (2009). Defining a family of cognitive diagnosis models
    using log-linear models with latent variables.
    """

    name = family = "diagnosis"
    raw = ("raw_success", "raw_effect", "raw_lowest", "raw_middle", "raw_profile")
    methods = ("ml", "nuts")
    simulate = staticmethod(simulate)

    def __init__(
        self,
        data: Any,
        q: Any,
        rule: str = "gdina",
        *,
        profiles: str = "saturated",
        monotone: bool = False,
    ) -> None:
        rule = one_of("rule", rule.lower() if isinstance(rule, str) else rule, RULES)
        profiles = one_of("profiles", profiles, PROFILES)
        if monotone not in (True, False):
            raise InputError(f"`monotone` must be True or False; got {monotone!r}.")
        self.data = binary_responses(data)
        self.q = read_q(q, self.data.items)
        self._check_size(rule, profiles)
        size = self.q.shape[1]
        self.items = Items(self.q.to_numpy(), rule, bool(monotone))
        self.structure: Structure | None = None
        self.n_parameters = self.items.n_coefficients + 2**size - 1
        if profiles in _STRUCTURES:
            self.structure = structure = _STRUCTURES[profiles](size)
            self.n_parameters = self.items.n_coefficients + len(structure.start)

        by_pattern, by_attribute = ("item", "pattern"), ("attribute",)
        self.dims = {"success": by_pattern, "profile_probability": ("profile",)}
        if profiles == "higher-order":
            self.dims |= dict.fromkeys(["attribute_slope", "attribute_intercept"], by_attribute)
        self.dims |= {"effect": by_pattern, "guessing": ("item",), "slip": ("item",)}
        self.dims["prevalence"] = by_attribute
        self.coords = {
            "item": list(self.data.items),
            "pattern": labels(int(self.items.sizes.max())),
            "profile": labels(size),
            "attribute": list(self.q.columns),
        }
        members = {name: list(self.q.index[column == 1]) for name, column in self.q.items()}
        self.declaration = {"q": members, "rule": rule, "profiles": profiles}
        self.declaration["monotone"] = bool(monotone)
        self.refusals, self.own_priors = {}, ()
        self._screen(Assumptions(rising=self.items.q == 1), self._cautions())

    def _check_size(self, rule: str, profiles: str) -> None:
        (n_items, size), needs = self.q.shape, self.q.sum(axis=1)
        if size > MOST_ATTRIBUTES or n_items * 2**size > MOST_TABLE_VALUES:
            most = min(MOST_ATTRIBUTES, (MOST_TABLE_VALUES // n_items).bit_length() - 1)
            raise InputError(
                f"{size} attributes make {2**size:,} profiles, too many to list; a model of "
                f"{n_items} items takes at most {most}. Merge attributes, or fit parts of the "
                "test. `learn_q` and `validate_q` list no profiles."
            )
        if size > MOST_SATURATED and profiles == "saturated":
            raise InputError(
                f"{size} attributes make {2**size:,} profiles, too many to give each a "
                f"probability; that takes at most {MOST_SATURATED}. Set `profiles` to 'loglinear' "
                "or 'higher-order'."
            )
        if size < 3 and profiles == "higher-order":
            raise InputError(
                "A higher-order ability needs at least 3 attributes. With fewer, 'saturated' has "
                "fewer parameters."
            )
        if len(wide := needs.index[needs > MOST_FOR_AN_ITEM]):
            raise InputError(
                f"An item may need at most {MOST_FOR_AN_ITEM} attributes, unlike {listing(wide)}."
            )
        count = 2**needs if rule in ("gdina", "lcdm") else 2 + (rule in ADDITIVE) * (needs - 1)
        if count.sum() > MOST_COEFFICIENTS:
            raise InputError(
                f"The items have {count.sum():,} parameters, past the limit of "
                f"{MOST_COEFFICIENTS:,}. Choose a simpler `rule`, or fewer items."
            )

    @cached_property
    def class_of(self) -> np.ndarray:
        """Profiles that no item tells apart share a class, unless a structure tells them apart."""
        if self.structure or self.items.rule not in ("dina", "dino"):
            return np.arange(2 ** self.q.shape[1])
        coefficient = self.items.matrix.indices[self.items.cell_of]
        return np.unique(coefficient, axis=1, return_inverse=True)[1].ravel()

    @cached_property
    def first_of_class(self) -> np.ndarray:
        """A profile that stands for each class."""
        return np.unique(self.class_of, return_index=True)[1]

    def _cautions(self) -> list[str]:
        cautions, names, count = [], self.q.columns, len(self.class_of)
        for twins in equal_columns(self.items.q):
            cautions.append(
                f"The same items need {listing(names[twins])}, so the data cannot say which is "
                "which."
            )
        q, free = self.items.q, self.items.rule in ("gdina", "lcdm") and not self.items.monotone
        inside = (q.T @ (1 - q) == 0) & ((1 - q).T @ q > 0)
        if free and len(nested := names[inside.any(axis=1)]):
            cautions.append(
                f"Items need {listing(nested, 15)} only along with one other attribute, so masters "
                "and the rest could change places among those who lack it. Set `monotone`."
            )
        if len(few := names[self.q.sum() < 3]):
            cautions.append(
                f"Under three items need {listing(few, 15)}, so the data may not determine who has "
                "them, nor those items' parameters. See `identifiability`."
            )
        if (classes := len(self.first_of_class)) < count:
            alone = have_own_item(q)
            cautions.append(
                f"No item needs only {listing(names[~alone], 15)}, so the items tell apart "
                f"{classes:,} classes of the {count:,} profiles. A class's probability is split "
                "evenly, or by the prior, and the mastery of those attributes depends on that."
            )
        if not self.structure and classes > (persons := np.count_nonzero(self.data.answered)):
            cautions.append(
                f"There are {classes:,} probabilities of profiles for {persons:,} persons. Set "
                "`profiles` to 'loglinear' or 'higher-order'."
            )
        return cautions

    @property
    def n_distinct_parameters(self) -> int:
        """With a probability for each class, where `n_parameters` has one for each profile."""
        return self.n_parameters - len(self.class_of) + len(self.first_of_class)

    def unidentified(self) -> str | None:
        n_items, count = len(self.data.items), self.n_distinct_parameters
        if count < 2**n_items:
            return None
        return (
            f"{n_items} items give {2**n_items - 1} free probabilities, too few for the model's "
            f"{count} parameters. Add items, or use fewer attributes or a simpler `rule`."
        )

    def table(self, success: np.ndarray) -> np.ndarray:
        """Return the items x profiles success, from one value of the variable."""
        return success[self.items.has][self.items.cell_of]

    def derive(self, variables: Variables) -> Variables:
        """Return other parameterisations that summaries report."""
        items, success = self.items, variables["success"]
        scaled = np.log(success / (1 - success)) if items.rule in LOGIT_EFFECTS else success
        size = int(items.sizes.max())
        effect = np.where(items.has, scaled, 0) @ np.linalg.inv(subsets(size)).T
        own = items.has & ((bits(size).sum(axis=1) < 2) | (items.rule not in ADDITIVE))
        return {
            "effect": np.where(own, effect, np.nan),
            "guessing": success[..., 0],
            "slip": 1 - success[..., np.arange(len(items.q)), 2**items.sizes - 1],
            "prevalence": variables["profile_probability"] @ bits(self.q.shape[1]),
        }

    @classmethod
    def implied(cls, truth: Truth, data: Any) -> tuple[Any, dict[str, Any]]:
        return data, {name: truth[name] for name in ("q", "rule") if name in truth}

    def true_values(self, truth: Truth, fitted: Variables | None) -> tuple[Variables, Variables]:
        variables = true_variables(truth, self.q)
        return variables | (self.derive(variables) if "success" in variables else {}), {}

    def violations(self, success: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Return which items are not monotone, and what to say of them."""
        falls = self.items.falls(success[self.items.has])
        if not (broken := falls > _FALL).any():
            return broken, []
        return broken, [
            f"Gaining an attribute lowers the success of {listing(self.q.index[broken], 15)}, by "
            f"up to {falls.max():.3f}. Set `monotone` to forbid that."
        ]

    @property
    def stored(self) -> tuple[str, ...]:
        return tuple(self.dims)[: tuple(self.dims).index("effect")]

    def orient(self, variables: Variables) -> Variables:
        return oriented(self.items, variables)

    def raw_variables(self, posterior: xr.Dataset) -> dict[str, Any]:
        variables = self.variables_in(posterior)
        with np.errstate(all="ignore"):
            raw = item_prior(self.items).inverse(variables["success"][..., self.items.has])
        if self.structure:
            raw["raw_profile"] = self.structure.coefficients_of(variables)
        return {name: (("chain", "draw", f"{name}_dim_0"), own) for name, own in raw.items()}

    def _build_graph(self) -> pm.Model:
        from .graph import build_graph

        return build_graph(self)


def binary_responses(source: Any) -> Responses:
    data = read_responses(source)
    check_binary(data, "Diagnosis")
    if len(constant := np.flatnonzero((data.counts > 0).sum(axis=1) < 2)):
        raise InputError(
            f"Nobody, or everybody alike, answered {listing(np.array(data.items)[constant])}, "
            "which says nothing of attributes. Leave such items out with `items`, and out of Q."
        )
    return data

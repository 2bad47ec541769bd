"""Cognitive diagnosis models for binary items and binary attributes."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data.readers import read_responses
from ...data.readers.read import read_grouped
from ...data.responses import Responses
from ...data.screening import Assumptions
from ...parameters.blocks import Variables
from ...population.forms import POOLED, groups_are_forms, with_forms
from ...population.groups import Grouping
from ...runtime.errors import InputError, listing, one_of
from ..base import BaseModel, is_rebuilding
from ..item_model.arguments import check_binary
from ..methods import Feature
from .hierarchy import counted, read_hierarchy
from .items import Items
from .orientation import oriented, twins_of
from .priors import RAW_NAMES, ItemPrior
from .profiles import STRUCTURES
from .q_matrix import read_q
from .rules import ADDITIVE, GENERAL, TWO_LEVEL, bits, labels, rules_of, scale_of_effects, subsets
from .simulation import simulate

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

MOST_ATTRIBUTES = 15
MOST_SATURATED = 13
MOST_TABLE_VALUES = 2**22  # items x profiles
MOST_COEFFICIENTS = 5000

_FALL = 1e-4  # in success; less is rounding


class Diagnosis(BaseModel):
    """Each person has or lacks each attribute, and an item's success follows those it needs.

    A fit has the variables ``success`` (item, pattern) and ``profile_probability`` (profile). A
    profile's label, such as ``101``, follows the columns of Q. A pattern's label follows the
    item's own attributes, and is padded with zeros.

    Parameters
    ----------
    data : Responses, DataFrame, array or path
        Binary responses, as `read_responses` takes them. ``ml`` allows for a survey's design.
    q : path, DataFrame, array or mapping
        Which attributes each item needs: a row of zeros and ones for each item, matched by name,
        or a mapping from each attribute to its items. Rows without names are taken in order.
    rule : {"gdina", "lcdm", "dina", "dino", "acdm", "llm", "rrum"}, or a mapping or list of those
        G-DINA and the LCDM give each pattern its own success, and differ in the scale of their
        effects. DINA needs all the attributes and DINO any. Under the ACDM they add up, under
        the LLM they add up in logits, and under the RRUM they multiply. An item that a mapping
        leaves out has G-DINA. `choose_rules` suggests a rule for each item.
    profiles : {"saturated", "loglinear", "higher-order"}
        A free probability for each profile; effects of attributes and of their pairs; or a 2PL of
        the attributes on one ability, with ``attribute_slope`` and ``attribute_intercept``.
    monotone : bool
        Let no attribute lower an item's success. Otherwise a fit names the items where one does.
    hierarchy : list of lists, optional
        Chains of attributes, each with the most basic first, as in ``[("add", "carry")]``. A
        profile that has an attribute without those before it has the probability 0.
    population : {"group", "1"}, optional
        Give each of the data's groups its own distribution of profiles. The items are the same
        for all. That distribution's variables then have the leading dimension ``group``.
        Named forms get their own by default, and ``"1"`` pools them.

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
    raw = RAW_NAMES
    takes_survey = True
    simulate = staticmethod(simulate)

    def __init__(
        self,
        data: Any,
        q: Any,
        rule: Any = "gdina",
        *,
        profiles: str = "saturated",
        monotone: bool = False,
        hierarchy: Any = None,
        population: str | None = None,
    ) -> None:
        profiles = one_of("profiles", profiles, ("saturated", *STRUCTURES))
        if monotone not in (True, False):
            raise InputError(f"`monotone` must be True or False; got {monotone!r}.")
        if population is not None and one_of("population", population, ("group", POOLED)) != POOLED:
            data = read_grouped(data, None, "`population`")
        self.data = binary_responses(data)
        self.q = read_q(q, self.data.items)
        names, size = list(self.q.columns), self.q.shape[1]
        rules, needs = rules_of(rule, self.q), read_hierarchy(hierarchy, names)
        self._check_size(rules)
        self.possible = counted(needs) == np.arange(2**size)  # by profile
        self.grouping = self._grouping(population, profiles)
        self.is_grouped = self.grouping is not None
        self.n_groups = len(self.grouping.labels) if self.grouping else 1
        self._check_profiles(profiles)
        self.items = Items(self.q.to_numpy(), rules, bool(monotone), needs)
        self.structure = STRUCTURES[profiles](size) if profiles in STRUCTURES else None
        each = len(self.structure.start) if self.structure else int(self.possible.sum()) - 1
        self.n_parameters = self.items.n_coefficients + self.n_groups * each
        self.n_stored = self.items.has.size + self.n_groups * 2**size  # values in a draw
        self._find_classes()

        by_pattern, by_group = ("item", "pattern"), ("group",) * self.is_grouped
        by_attribute = (*by_group, "attribute")
        self.dims = {"success": by_pattern, "profile_probability": (*by_group, "profile")}
        if profiles == "higher-order":
            self.dims |= dict.fromkeys(["attribute_slope", "attribute_intercept"], by_attribute)
        self.stored = tuple(self.dims)
        self.dims |= {"effect": by_pattern, "guessing": ("item",), "slip": ("item",)}
        self.dims["prevalence"] = by_attribute
        self.coords = {
            "item": list(self.data.items),
            "pattern": labels(int(self.items.sizes.max())),
            "profile": labels(size),
            "attribute": names,
            **({"group": self.grouping.labels} if self.grouping else {}),
        }
        members = {name: list(self.q.index[column == 1]) for name, column in self.q.items()}
        by_item = dict(zip(self.data.items, rules.tolist(), strict=True))
        self.declaration = {"q": members, "rule": by_item if len({*rules}) > 1 else str(rules[0])}
        self.declaration |= {"profiles": profiles, "monotone": bool(monotone)}
        if needs.any():
            self.declaration["hierarchy"] = [[names[a], names[b]] for a, b in np.argwhere(needs.T)]
        if self.is_grouped or population:
            self.declaration["population"] = population or "group"
        if self.data.is_survey:
            self.features = {Feature.SURVEY: "cannot allow for survey weights or clusters"}
        assumptions = Assumptions(rising=self.items.q == 1, one_population=not self.is_grouped)
        self._screen(assumptions, self._cautions())

    def _grouping(self, population: str | None, profiles: str) -> Grouping | None:
        """Return the groups that have their own profile probabilities: by default, any forms.

        Forms stay pooled unless each has items for every attribute, and the persons outnumber the
        probabilities. Otherwise mastery would rest on probabilities that the data leave open.
        """
        data, is_asked = self.data, population == "group"
        if not is_asked and (is_rebuilding() or with_forms(data, population) != "group"):
            return None
        with suppress(*[InputError] * (not is_asked)):
            found = Grouping.of(data, None, "`population`", "its profiles", groups_are_forms(data))
            if not (totals := np.bincount(found.of_person, data.survey.weight)).all():
                raise InputError(f"The weights of {found.labels[totals.argmin()]!r} are all zero.")
            took = np.zeros((len(totals), len(self.q)), dtype=bool)
            took[found.of_person.repeat(data.answered), data.cells.item] = True
            count = len(totals) * self.possible.sum() * (profiles == "saturated")
            is_few = count <= min(len(data.persons), 2**MOST_SATURATED)
            return found if is_asked or (is_few and (took @ self.q.to_numpy()).all()) else None
        return None

    def _check_size(self, rules: np.ndarray) -> None:
        (n_items, size), needs = self.q.shape, self.q.sum(axis=1)
        if size > MOST_ATTRIBUTES or n_items * 2**size > MOST_TABLE_VALUES:
            most = min(MOST_ATTRIBUTES, (MOST_TABLE_VALUES // n_items).bit_length() - 1)
            raise InputError(
                f"{size} attributes make {2**size:,} profiles, too many to list; a model of "
                f"{n_items} items takes at most {most}. Merge attributes, or fit parts of the "
                "test. `learn_q` and `validate_q` list no profiles."
            )
        simpler = 2 + np.isin(rules, ADDITIVE) * (needs - 1)
        count = np.where(np.isin(rules, GENERAL), 2**needs, simpler)
        if count.sum() > MOST_COEFFICIENTS:
            raise InputError(
                f"The items have {count.sum():,} parameters, past the limit of "
                f"{MOST_COEFFICIENTS:,}. Choose a simpler `rule`, or fewer items."
            )

    def _check_profiles(self, profiles: str) -> None:
        if self.q.shape[1] < 3 and profiles == "higher-order":
            raise InputError(
                "A higher-order ability needs at least 3 attributes. With fewer, 'saturated' has "
                "fewer parameters."
            )
        if profiles != "saturated" and not self.possible.all():
            raise InputError(
                f"A `hierarchy` leaves profiles empty, which {profiles!r} cannot. Leave out "
                "`profiles`."
            )
        count = int(self.possible.sum()) * self.n_groups
        if profiles == "saturated" and count > 2**MOST_SATURATED:
            raise InputError(
                f"{self.q.shape[1]} attributes make {count:,} profiles"
                f"{' in all groups' * self.is_grouped}, too many to give each a probability; that "
                f"takes at most {2**MOST_SATURATED:,}. Set `profiles` to 'loglinear' or "
                "'higher-order'."
            )

    def _find_classes(self) -> None:
        """Profiles that no item tells apart share a class, unless a structure tells them apart."""
        items, possible, has = self.items, self.possible, bits(self.q.shape[1])
        self.class_of = np.where(possible, possible.cumsum() - 1, -1)  # -1 if it is ruled out
        if not self.structure and np.isin(items.rules, TWO_LEVEL).any():
            level = np.arange(items.n_cells)  # the same for cells whose success must be
            for block in (block for block in items.blocks if block.rule in TWO_LEVEL):
                level[block.cells] = block.design[:, 1]
            seen = level[items.cell_of[:, possible]]
            self.class_of[possible] = np.unique(seen, axis=1, return_inverse=True)[1].ravel()
        number, first = np.unique(self.class_of, return_index=True)
        self.first_of_class = first[number >= 0]  # a profile that stands for each class
        # By profile, the number of profiles in its class; 1 for one that is ruled out.
        self.class_size = np.where(possible, np.bincount(self.class_of + 1)[self.class_of + 1], 1)
        # By attribute, whether some class has both masters and others.
        self.unresolved = (has != has[self.first_of_class[self.class_of]])[possible].any(axis=0)
        # With a probability for each class, where `n_parameters` has one for each profile.
        merged = int(possible.sum()) - len(self.first_of_class)
        self.n_distinct_parameters = self.n_parameters - self.n_groups * merged

    def group_of(self, persons: Responses) -> np.ndarray:
        """Return the number of each person's group, for the model's persons or for others.

        A person of no fitted form gets `n_groups`, which stands for the whole sample.
        """
        if not self.grouping:
            return np.zeros(len(persons.persons), dtype=int)
        if persons.groups is self.data.groups:
            return self.grouping.of_person
        if groups_are_forms(self.data):
            return self.grouping.forms_of(persons, "profiles") % (self.n_groups + 1)
        return self.grouping.numbers_of(persons.groups)

    def _cautions(self) -> list[str]:
        names, count = self.q.columns, int(self.possible.sum())
        cautions = [
            f"The same items need {listing(names[twins])}, so the data cannot say which is which."
            for twins in twins_of(self.items)
        ]
        q, is_general = self.items.q, np.isin(self.items.rules, GENERAL)
        apart, ranked = q.T @ (1 - q), self.items.needs | self.items.needs.T
        inside = (apart == 0) & (apart.T > 0) & ~ranked
        free = ~q[~is_general].any(axis=0) & (not self.items.monotone)
        if len(nested := names[inside.any(axis=1) & free]):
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
            cautions.append(
                f"No item needs only {listing(names[self.unresolved], 15)}, so the items tell "
                f"apart {classes:,} classes of the {count:,} profiles. A class's probability is "
                "split evenly, or by the prior, and the mastery of those attributes depends on "
                "that."
            )
        persons, shares = np.count_nonzero(self.data.answered), classes * self.n_groups
        if not self.structure and shares > persons:
            cautions.append(
                f"There are {shares:,} probabilities of profiles for {persons:,} persons. Set "
                "`profiles` to 'loglinear' or 'higher-order'."
            )
        return cautions

    def unidentified(self) -> str | None:
        n_items, count = len(self.data.items), self.n_distinct_parameters
        if count <= (free := self.n_groups * (2**n_items - 1)):
            return None
        return (
            f"{n_items} items give {free} free probabilities, too few for the model's "
            f"{count} parameters. Add items, or use fewer attributes or a simpler `rule`."
        )

    def table(self, success: np.ndarray) -> np.ndarray:
        """Return the items x profiles success, from one value of the variable."""
        return success[self.items.has][self.items.cell_of]

    def derive(self, variables: Variables) -> Variables:
        """Return other parameterisations that summaries report."""
        items, success = self.items, variables["success"]
        scaled, size = success.copy(), int(items.sizes.max())
        for rule in set(items.rules):
            at = items.rules == rule
            scaled[..., at, :] = scale_of_effects(rule).of(success[..., at, :])
        effect = np.where(items.has, scaled, 0) @ np.linalg.inv(subsets(size)).T
        exists = np.where(np.isin(items.rules, GENERAL)[:, None], items.occurs, items.has)
        exists &= ~np.isin(items.rules, ADDITIVE)[:, None] | (bits(size).sum(axis=1) < 2)
        return {
            "effect": np.where(exists, effect, np.nan),
            "guessing": success[..., 0],
            "slip": 1 - success[..., np.arange(len(items.q)), 2**items.sizes - 1],
            "prevalence": variables["profile_probability"] @ bits(self.q.shape[1]),
        }

    def violations(self, success: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """Return which items are not monotone, and what to say of them."""
        falls = self.items.falls(success[self.items.has])
        if not (broken := falls > _FALL).any():
            return broken, []
        return broken, [
            f"Gaining an attribute lowers the success of {listing(self.q.index[broken], 15)}, by "
            f"up to {falls.max():.3f}. Set `monotone` to forbid that."
        ]

    def orient(self, variables: Variables) -> Variables:
        return oriented(self.items, variables)

    def raw_variables(self, posterior: xr.Dataset) -> dict[str, Any]:
        variables = self.variables_in(posterior)
        with np.errstate(all="ignore"):
            raw = ItemPrior(self.items).inverse(variables["success"][..., self.items.has])
        if self.structure:
            raw["raw_profile"] = self.structure.coefficients_of(variables)
        elif not self.possible.all():
            raw["raw_profile"] = variables["profile_probability"][..., self.possible]
        return {
            name: (("chain", "draw", *(f"{name}_dim_{k}" for k in range(v.ndim - 2))), v)
            for name, v in raw.items()
        }

    def _build_graph(self) -> pm.Model:
        from .graph import build_graph

        self.data.refuse_survey("A PyMC graph")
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

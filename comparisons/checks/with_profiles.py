"""A fit of a diagnosis model, as a subject of the checks. Its nodes are the profiles."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ...posteriors.fitted import Fitted
from ...zoo.parameters.blocks import Variables
from ...zoo.runtime.cores import chunks
from .item_fit import Part
from .subject import Derivatives, Nodes, Subject

_CHUNK_PROFILES = 1024


class WithProfiles(Subject):
    fits_sum_scores = True

    def __init__(self, fitted: Fitted) -> None:
        super().__init__(fitted)
        group, self.centre = self.model.group_of(self.data), fitted.centre()
        self.rows = [np.flatnonzero(group == number) for number in range(self.model.n_groups)]
        self.n_item_parameters = np.minimum(self.model.items.counts, 2)  # a level and a rise
        self.must_rise = np.ones(len(self.data.items), bool)
        self.n_parameters = self.model.n_distinct_parameters

    def _at(self, variables: Variables) -> list[Nodes]:
        success = self.model.table(variables["success"])[:, self.model.possible]
        shares = np.atleast_2d(variables["profile_probability"])[:, self.model.possible]
        return [Nodes(np.stack([1 - success, success], axis=1), share) for share in shares]

    @cached_property
    def parts(self) -> list[Part]:
        strata = zip(self.rows, self._at(self.centre), strict=True)
        weight = self.data.survey.weight
        return [Part(self.data.cells.of(rows), *nodes, weight[rows]) for rows, nodes in strata]

    def at_estimate(self, stratum: int, n_points: int) -> Nodes:
        return self._at(self.centre)[stratum]

    def at_draws(self, most: int, n_points: int) -> Iterator[list[Nodes]]:
        draws = self.fitted.draws(most)
        for number in range(len(draws["success"])):
            yield self._at({name: values[number] for name, values in draws.items()})

    def derivatives(self, stratum: int, n_points: int) -> Iterator[Derivatives]:
        """An item's local parameters are its successes, one for each pattern of its attributes."""
        model, items, (prob, share) = self.model, self.model.items, self._at(self.centre)[stratum]
        by_cell = sparse.diags_array(items.slope(self.centre["success"][items.has])) @ items.matrix
        by_local = sparse.eye_array(items.has.size, format="csr")[:, items.has.ravel()] @ by_cell
        if model.structure:
            coefficients = np.atleast_2d(model.structure.coefficients_of(self.centre))[stratum]
            by_share = model.structure.jacobian(coefficients)
        else:  # each class may take from the first
            classes = sparse.eye_array(len(model.possible), format="csc")[:, model.first_of_class]
            by_share = classes[:, 1:] - classes[:, [0] * (classes.shape[1] - 1)]
        by_share = sparse.kron(np.eye(model.n_groups)[[stratum]], by_share, "csr")[model.possible]
        both = sparse.csr_array(sparse.block_diag([by_local, by_share]))
        local, weight = both[: items.has.size], both[items.has.size :]
        pattern = (items.cell_of - items.first_cell[:-1, None])[:, None, None, model.possible]
        each_pattern = np.arange(items.has.shape[1])[:, None, None]
        for some in chunks(len(share), _CHUNK_PROFILES):
            moves = (pattern[..., some] == each_pattern) * np.array([[-1.0], [1.0]])
            yield Derivatives(Nodes(prob[..., some], share[some]), moves, local, weight[some])

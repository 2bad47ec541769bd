"""`compare_groups`: which groups have like DIF, and how DIF changes their ranking."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform
from scipy.stats import kendalltau, rankdata

from ...posteriors.effects import describe
from ...posteriors.fitted import Fitted
from ...samplers.dif.refits import Refits
from ...zoo.runtime.compat import Result
from ...zoo.runtime.cores import one_thread
from ...zoo.runtime.errors import InputError, probability
from .table import opened

_MEAN = ("mean", "se", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False)
class Groups:
    """What `compare_groups` found. Print it for the ranking.

    Attributes
    ----------
    ranking : pandas.DataFrame
        One row a group and factor, highest first, with the columns

        - ``factor`` and ``persons``;
        - ``mean``, ``se``, ``lower``, ``upper`` and ``rank``, from 1: under the fit;
        - ``mean_without_dif`` and ``rank_without_dif``: by maximum likelihood with no effects.

        ``attrs["kendall"]`` has the rank correlation of the two means, by factor.
    distance : pandas.DataFrame
        Groups by groups: the Euclidean distance between their effects.
    linkage : numpy.ndarray
        Their clustering by average distance, in the form of `scipy.cluster.hierarchy`.
    components : pandas.DataFrame
        Each group's place on the effects' first two principal components. ``attrs["share"]`` has
        the components' shares of the variance.
    """

    ranking: pd.DataFrame
    distance: pd.DataFrame
    linkage: np.ndarray
    components: pd.DataFrame

    def __repr__(self) -> str:
        return self.ranking.round(3).to_string()


def compare_groups(result: Result, *, prob: float = 0.95) -> Groups:
    """Cluster the groups by their DIF effects, and rank their means with and without DIF.

    A distance leaves out the items that either group did not answer or answered all alike, and is
    scaled up to the whole test.

    Parameters
    ----------
    result
        A fit of `DIF`, from `fit` or `load`.
    prob : float
        The level of the means' intervals.

    Returns
    -------
    Groups

    Examples
    --------
    >>> import itemzoo as iz
    >>> dif = [[0, 0, 0]] * 8 + [[0, 0, 1.5], [0, 0, -1.5]]
    >>> data = iz.DIF.simulate([1.5] * 10, [0] * 10, dif, persons=1500, seed=1)
    >>> iz.compare_groups(iz.fit(iz.DIF(data), seed=1)).linkage[0, :2].tolist()  # joined first
    [0.0, 1.0]

    References
    ----------
    Li, C. (2022). Statistical estimation and inference for large-scale categorical data,
    Algorithm 6 and section 4.3.4.
    """
    prob, fitted = probability("prob", prob), opened(result, "comparisons of groups")
    labels = pd.Index(fitted.model.effects.labels, name="group")
    with one_thread():
        distance, ranking = _distance(fitted), ranking_of(fitted, prob)
    tree, components = linkage(squareform(distance), "average"), _components(distance, labels)
    return Groups(ranking, pd.DataFrame(distance, labels, labels), tree, components)


def _distance(fitted: Fitted) -> np.ndarray:
    effects = fitted.model.effects
    values = np.nan_to_num([fitted.centre()[name] for name in effects.names])
    usable = effects.seen & ~effects.constant
    both = usable[:, :, None] & usable[:, None]
    if len(apart := np.argwhere(~both.any(axis=0))):
        pair = effects.groups_in(apart[0])
        raise InputError(f"The groups {pair} have no item in common, and so no distance.")
    squares = (both * (values[..., None] - values[:, :, None]) ** 2).sum(axis=(0, 1))
    return np.sqrt(squares / both.mean(axis=0))


def _components(distance: np.ndarray, labels: pd.Index) -> pd.DataFrame:
    """By classical scaling, which gives the principal components and needs no complete table."""
    centring = np.eye(len(labels)) - 1 / len(labels)
    size, axes = np.linalg.eigh(-centring @ distance**2 @ centring / 2)
    size, axes = np.maximum(size[::-1], 0), axes[:, :-3:-1]
    axes = axes * np.sign(axes[np.abs(axes).argmax(axis=0), [0, 1]])
    table = pd.DataFrame(axes * np.sqrt(size[:2]), labels, ["PC1", "PC2"])
    table.attrs["share"] = (size[:2] / max(size.sum(), 1e-300)).tolist()
    return table


def ranking_of(fitted: Fitted, prob: float) -> pd.DataFrame:
    """Return the table that `Groups` calls its ranking."""
    model, labels = fitted.model, pd.Index(fitted.model.effects.labels, name="group")
    plain = Refits(model, fitted.centre()).with_only(False)
    without = plain.model.constrain(plain.vector)["group_mean"]
    values = np.reshape([*describe(fitted, "group_mean", prob), without], (5, len(labels), -1))
    if not model.fixed:
        values[1:4, model.effects.reference] = np.nan  # its mean is zero by definition
    persons = np.bincount(model.effects.of_person[model.data.answered > 0])
    tables, kendall = [], {}
    for number, factor in enumerate(model.factors.names):
        *described, without = values[..., number]
        ranks = rankdata([-described[0], -without], "min", axis=1).astype(int)
        columns = {"factor": factor, "persons": persons} | dict(zip(_MEAN, described, strict=True))
        columns |= {"rank": ranks[0], "mean_without_dif": without, "rank_without_dif": ranks[1]}
        tables.append(pd.DataFrame(columns, labels).sort_values("rank"))
        kendall[factor] = float(kendalltau(described[0], without).statistic)
    ranking = pd.concat(tables)
    ranking.attrs["kendall"] = kendall
    return ranking

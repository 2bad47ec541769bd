"""`learn_q`: a Q-matrix from the responses alone."""

from collections.abc import Sequence
from concurrent.futures import Executor
from itertools import product
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...samplers.qmatrix import rbm, truncated
from ...samplers.qmatrix.best import best_search, matched
from ...samplers.qmatrix.classifiers import AfterMachine, AfterSearch
from ...samplers.qmatrix.search import Assessment, Search
from ...samplers.qmatrix.starts import components, correlations
from ...samplers.run import Run
from ...zoo.models.diagnosis.q_matrix import read_q
from ...zoo.runtime.cores import thread_pool
from ...zoo.runtime.errors import InputError, listing, one_of, warn, whole_number
from .result import (
    MOST_ATTRIBUTES,
    SURE,
    Classifier,
    QMatrix,
    answers,
    changes,
    check_size,
    filled,
    prices,
    unrelated,
)

_OPTIONS = {
    "gibbs": {"rule", "starts"},
    "rbm": {"penalties", "rates", "epochs", "folds", "random_start"},
    "tlp": set(),
}
_MANY_IN_DOUBT = 0.025  # of the entries
_PATIENCE = 2  # numbers of attributes past the best


class _Learned(NamedTuple):
    q: np.ndarray
    support: np.ndarray  # for a 1
    assessed: Assessment | None
    doubts: tuple[str, ...] = ()
    mastery: AfterSearch | AfterMachine | None = None


def learn_q(
    data: Any,
    attributes: int | Sequence[int] | None = None,
    method: str = "gibbs",
    *,
    start: Any = None,
    seed: int | None = None,
    cores: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> QMatrix:
    """Learn which attributes each item needs.

    Parameters
    ----------
    data : Responses, DataFrame, array or path
        Binary responses.
    attributes : int, or several, optional
        Their number, or numbers to choose from. By default that of `start`, or else the numbers
        from 1 are tried until two in a row do no better.
    method : {"gibbs", "rbm", "tlp"}
        Our own search; Li's restricted Boltzmann machine; or Xu and Shang's truncated lasso.
    start : Q-matrix, optional
        An expert's, to start from. The attributes keep its names. To give its entries a head
        start, use `validate_q`.
    seed : int, optional
        The same seed gives the same result on any number of cores.
    cores, progress
        As in `fit`.
    **options
        ``gibbs``: `starts` (5), and `rule` if all items follow one of ``dina``, ``dino``, ``acdm``
        and ``gdina``. ``rbm``: `penalties`, `rates`, `epochs`, `folds` (5), and
        `random_start` for random first weights in place of principal components.

    Returns
    -------
    QMatrix
        With `q`, and each entry's `confidence`. For ``rbm`` that is the share of the
        cross-validation's fits that agree. Otherwise it is the entry's probability by BIC, among
        the rows near its own, or less if the search met another Q-matrix that fits about as well.
        After ``gibbs`` and ``rbm``, `classify` gives each person's attributes.

    Examples
    --------
    >>> import itemzoo as iz
    >>> q = [[1, 0], [0, 1], [1, 1]] * 3
    >>> data = iz.Diagnosis.simulate(q, rule="dina", persons=1000, seed=1)
    >>> iz.learn_q(data, 2, seed=1).q.values.tolist() == q
    True

    References
    ----------
    Li, C. (2022). Statistical estimation and inference for large-scale categorical data, chapter 2.
    Xu, G. and Shang, Z. (2018). Identifying latent structures in restricted latent class models.
    """
    method = one_of("method", method, _OPTIONS)
    if unknown := sorted(options.keys() - _OPTIONS[method]):
        known = listing(sorted(_OPTIONS[method])) or "none"
        raise InputError(f"The method {method!r} has no option {listing(unknown)}; it has {known}.")
    settings, (responses, y) = Run.checked(seed, 1, 1, cores, progress), answers(data)
    given = None if start is None else read_q(start, responses.items)
    sizes = _sizes(attributes, given, method, y.shape[1])
    first = None if given is None else given.to_numpy()
    learner: Any = {"gibbs": _gibbs, "rbm": _rbm, "tlp": _tlp}[method]

    found: dict[int, _Learned] = {}
    with (
        thread_pool(settings.cores) as pool,
        settings.bar(method, None if attributes is None else len(sizes)) as advance,
    ):
        for size in sizes:
            rng = np.random.default_rng([settings.seed, size])
            found[size] = learner(y, size, first, rng, pool, **options)
            best = min(found, key=lambda size: _standing(found[size], y))
            advance()
            if attributes is None and size >= best + _PATIENCE:
                break

    q, support, _, doubts, mastery = found[best]
    order = np.lexsort(-q[::-1]) if first is None else matched(q, first)
    q, support = q[:, order], support[:, order]
    # An attribute with one item is that item by another name, and nothing can confirm it.
    support = np.where(q.sum(axis=0) == 1, np.minimum(support, 0.5), support)
    index = pd.Index(responses.items, name="item")
    names = [f"A{k + 1}" for k in range(best)] if given is None else given.columns
    frame = pd.DataFrame(filled(q, support), index, pd.Index(names, name="attribute"))
    notes = (*doubts, *_thin(frame, q), *unrelated(frame, q * support if method == "gibbs" else q))
    confidence = frame * support + (1 - frame) * (1 - support)
    confidence = confidence.mask((confidence > 0.5) & (q.sum(axis=0) < 2), 0.5)
    notes += (*_unsettled(confidence),) if method != "rbm" else ()
    if len(found) > 1 and best == max(found):
        notes += (f"The best number of attributes, {best}, is the largest that was tried.",)
    for note in notes:
        warn(note)
    base, whole = frame if given is None else given, frame.to_numpy()
    differences = changes(base, whole, whole != base.to_numpy(), confidence=confidence.to_numpy())
    return QMatrix(
        *(frame, confidence, differences, _criteria(found, y), settings.seed, notes),
        weights=_weights(mastery.machine, order, frame)
        if isinstance(mastery, AfterMachine)
        else None,
        _classifier=Classifier(responses, mastery, order) if mastery else None,
    )


def _weights(machine: rbm.Machine, order: np.ndarray, q: pd.DataFrame) -> pd.DataFrame:
    table = pd.DataFrame(machine.weight[:, order], q.index, q.columns)
    table.attrs = {
        "item_bias": dict(zip(q.index, machine.item_bias.tolist(), strict=True)),
        "attribute_bias": dict(zip(q.columns, machine.attribute_bias[order].tolist(), strict=True)),
    }
    return table


def _standing(found: _Learned, y: np.ndarray) -> tuple[bool, float]:
    """By BIC, but last if an attribute has one item or none: that is a way to fit the item."""
    return bool(found.q.sum(axis=0).min() < 2), _bic(found.assessed, y) if found.assessed else 0


def _bic(fit: Any, y: np.ndarray) -> float:
    return np.log(len(y)) * fit.n_parameters - 2 * fit.loglik


def _sizes(asked: Any, given: pd.DataFrame | None, method: str, n_items: int) -> list[int]:
    most = min(truncated.MOST_ATTRIBUTES if method == "tlp" else MOST_ATTRIBUTES, n_items - 1)
    if n_items < 3:
        raise InputError(f"Learning a Q-matrix takes at least 3 items; got {n_items}.")
    if given is not None:
        if asked is not None and not np.array_equal(asked, given.shape[1]):
            raise InputError(f"`start` has {given.shape[1]} attributes, and `attributes` differs.")
        asked = given.shape[1]
    if asked is None:
        asked = range(1, min(most, max(n_items // 2, 2)) + 1)
    several = list(asked) if isinstance(asked, range | list | tuple | np.ndarray) else [asked]
    if method == "rbm" and len(several) > 1:
        raise InputError("The method 'rbm' has no likelihood to choose `attributes` by; give one.")
    if method == "tlp" and any(
        isinstance(n, int) and n > truncated.MOST_ATTRIBUTES for n in several
    ):
        raise InputError(
            f"The method 'tlp' lists every profile for every item, so it takes at most "
            f"{truncated.MOST_ATTRIBUTES} attributes. The default lists none."
        )
    return sorted({whole_number("attributes", size, 1, most) for size in several or [None]})


def _gibbs(
    y: np.ndarray,
    size: int,
    first: np.ndarray | None,
    rng: np.random.Generator,
    pool: Executor,
    rule: str | None = None,
    starts: int = 5,
) -> _Learned:
    starts = whole_number("starts", starts, 1, 1000)
    if first is not None:
        check_size(first)
    costs = prices(y, np.zeros((y.shape[1], size)), rule)
    search, support, agreed = best_search(y, size, first, costs, starts, rng, pool)
    doubt = (
        "No second start ended at this Q-matrix, so another may fit as well or better, and its "
        "confidence is too high. Try more `starts`, or fewer attributes."
    )
    return _Learned(
        search.q, support, search.assessed(), () if agreed else (doubt,), AfterSearch(search)
    )


def _tlp(
    y: np.ndarray, size: int, first: np.ndarray | None, rng: np.random.Generator, pool: Executor
) -> _Learned:
    fit = truncated.estimate(
        y, components(y, size, rng) if first is None else first, first is None, pool
    )
    search = Search(y, filled(fit.q, fit.q), prices(y, 0 * fit.q, None), rng)
    search.improve(fully=True)
    support = search.inclusion()
    return _Learned(fit.q, support, Assessment(_bic(fit, y), fit.loglik, fit.n_parameters))


def _rbm(
    y: np.ndarray,
    size: int,
    first: np.ndarray | None,
    rng: np.random.Generator,
    pool: Executor,
    penalties: Any = None,
    rates: Any = None,
    epochs: int | None = None,
    folds: int = rbm.FOLDS,
    random_start: bool = False,
) -> _Learned:
    if random_start not in (True, False) or (random_start and first is not None):
        raise InputError("`random_start` must be True or False, and leaves no use for `start`.")
    is_chosen = first is None and not random_start
    usual = (rbm.GENTLE_RATES, rbm.GENTLE_EPOCHS) if is_chosen else (rbm.RATES, rbm.EPOCHS)
    rates, epochs = usual[0] if rates is None else rates, usual[1] if epochs is None else epochs
    epochs, folds = whole_number("epochs", epochs, 1, 10**6), whole_number("folds", folds, 2, 30)
    penalties = rbm.usual_penalties(size) if penalties is None else penalties
    penalties, rates = _numbers("penalties", penalties), _numbers("rates", rates)
    if 0 in rates:
        raise InputError("`rates` must be above 0, or the machine learns nothing.")
    grid = list(product(penalties, rates, range(folds)))
    part = rng.permutation(len(y)) % folds

    def run(point: tuple[float, float, int], own: np.random.Generator) -> tuple[rbm.Machine, float]:
        guess = components(y[part != point[2]], size, own) if is_chosen else first
        machine = rbm.Machine.start((y.shape[1], size), guess, own)
        return rbm.fold(y, part == point[2], machine, *point[:2], epochs, own)

    fits = list(pool.map(run, grid, rng.spawn(len(grid))))
    chosen = int(np.argmin([error for _, error in fits]))
    weight = (machine := fits[chosen][0]).weight
    q = (weight != 0).astype(int)
    support = np.mean([own[:, matched(own, q)] for own in (m.weight != 0 for m, _ in fits)], axis=0)
    # Among equal shares, an empty row leans to the attribute whose items it goes with.
    leaning = 1e-9 * np.abs(correlations(y) @ weight) / (1 + np.abs(weight).sum(axis=0))
    doubt = (
        "The best machine has no penalty, so hardly any weight is zero, and `q` has far too many "
        "ones. Read `weights`, or keep `penalties` above 0."
    )
    mastery = AfterMachine(machine, y, prices(y, 0 * q, None), rng)
    doubts = (doubt,) * (grid[chosen][0] == 0)
    return _Learned(q, np.maximum(support, leaning), None, doubts, mastery)


def _numbers(name: str, values: Any) -> list[float]:
    listed = np.ravel(np.array(values, dtype=object)).tolist()
    if not listed or not all(
        isinstance(value, Real) and 0 <= float(value) < 100 for value in listed
    ):
        raise InputError(f"`{name}` must be one or more numbers from 0 to 100; got {values!r}.")
    return listed


def _thin(frame: pd.DataFrame, q: np.ndarray) -> list[str]:
    notes = []
    if len(idle := frame.columns[~q.any(axis=0)]):
        notes.append(
            f"No item was found to need {listing(idle, 30)}, so the data support fewer "
            "attributes. Each was given its likeliest item, so that the Q-matrix can be fitted."
        )
    if len(few := frame.columns[np.isin(q.sum(axis=0), (1, 2))]):
        notes.append(
            f"Under three items need {listing(few, 30)}, too few to be sure of an attribute. It "
            "may be that the data support fewer attributes."
        )
    return notes


def _unsettled(confidence: pd.DataFrame) -> list[str]:
    if (unsure := confidence < SURE).mean(axis=None) < _MANY_IN_DOUBT:
        return []
    return [
        f"The data do not settle {unsure.to_numpy().sum()} entries, of "
        f"{listing(unsure.index[unsure.any(axis=1)])}: other Q-matrices fit about as well. See "
        "`confidence`, and decide those by the items' content."
    ]


def _criteria(found: dict[int, _Learned], y: np.ndarray) -> pd.DataFrame:
    rows = [
        (size, fit.loglik, fit.n_parameters, _bic(fit, y), one.q.sum(axis=0).min())
        for size, one in found.items()
        if (fit := one.assessed)
    ]
    columns = ["attributes", "loglik", "n_parameters", "bic", "fewest_items"]
    return pd.DataFrame(rows, columns=columns).set_index("attributes")

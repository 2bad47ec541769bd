"""`learn_q`: a Q-matrix from the responses alone."""

from collections.abc import Sequence
from inspect import getfullargspec
from typing import Any

import numpy as np
import pandas as pd

from ...samplers.qmatrix import best, machine, truncated
from ...samplers.qmatrix.search import MOST_ATTRIBUTES, Learned
from ...samplers.qmatrix.starts import filled, matched
from ...samplers.run import Run
from ...zoo.models.diagnosis.q_matrix import read_q
from ...zoo.runtime.cores import thread_pool
from ...zoo.runtime.errors import InputError, listing, one_of, warn, whole_number
from .result import SURE, QMatrix, answers, changes, unrelated

_LEARNERS: dict[str, Any] = {"gibbs": best.learn, "rbm": machine.learn, "tlp": truncated.learn}
_MANY_IN_DOUBT = 0.025  # of the entries
_PATIENCE = 2  # numbers of attributes past the best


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
    learner = _LEARNERS[one_of("method", method, _LEARNERS)]
    if unknown := sorted(options.keys() - (offered := getfullargspec(learner).kwonlyargs)):
        known = listing(sorted(offered)) or "none"
        raise InputError(f"The method {method!r} has no option {listing(unknown)}; it has {known}.")
    settings, (responses, y) = Run.checked(seed, 1, 1, cores, progress), answers(data)
    given = None if start is None else read_q(start, responses.items)
    sizes = _sizes(attributes, given, method, y.shape[1])
    first = None if given is None else given.to_numpy()

    found: dict[int, Learned] = {}
    total = None if attributes is None else len(sizes)
    with thread_pool(settings.cores), settings.bar(method, total) as advance:
        for size in sizes:
            rng = np.random.default_rng([settings.seed, size])
            found[size] = learner(y, size, first, rng, **options)
            criteria = _criteria(found, len(y))
            # By BIC, but last if an attribute has one item or none: that is a way to fit the item.
            chosen = criteria.index[np.lexsort([criteria["bic"], criteria["fewest_items"] < 2])[0]]
            advance()
            if attributes is None and size >= chosen + _PATIENCE:
                break

    q, support, *_, classifier, doubts = found[chosen]
    order = np.lexsort(-q[::-1]) if first is None else matched(q, first)
    q, support = q[:, order], support[:, order]
    # An attribute with one item is that item by another name, and nothing can confirm it.
    support = np.where(q.sum(axis=0) == 1, np.minimum(support, 0.5), support)
    names = [f"A{k + 1}" for k in range(chosen)] if given is None else given.columns
    labels = pd.Index(responses.items, name="item"), pd.Index(names, name="attribute")
    frame, weights = pd.DataFrame(whole := filled(q, support), *labels), None
    confidence = frame * support + (1 - frame) * (1 - support)
    confidence = confidence.mask((confidence > 0.5) & (q.sum(axis=0) < 2), 0.5)
    notes = [*doubts, *_thin(frame, q), *unrelated(frame, q * support if method == "gibbs" else q)]
    if isinstance(classifier, machine.MachineClassifier):
        weight, item_bias, attribute_bias = classifier.machine
        weights = pd.DataFrame(weight[:, order], *labels)
        weights.attrs["item_bias"] = pd.Series(item_bias, frame.index).to_dict()
        weights.attrs["attribute_bias"] = pd.Series(attribute_bias[order], names).to_dict()
    elif (unsure := confidence < SURE).mean(axis=None) >= _MANY_IN_DOUBT:
        notes.append(
            f"The data do not settle {unsure.to_numpy().sum()} entries, of "
            f"{listing(unsure.index[unsure.any(axis=1)])}: other Q-matrices fit about as well. See "
            "`confidence`, and decide those by the items' content."
        )
    if len(found) > 1 and chosen == max(found):
        notes.append(f"The best number of attributes, {chosen}, is the largest that was tried.")
    for note in notes:
        warn(note)
    differences = changes(frame if given is None else given, whole, confidence=confidence)
    tables = frame, confidence, differences, criteria.dropna()
    learner = classifier and (responses, classifier, order)
    return QMatrix(*tables, settings.seed, tuple(notes), weights, learner)


def _sizes(asked: Any, given: pd.DataFrame | None, method: str, n_items: int) -> list[int]:
    limit = truncated.MOST_ATTRIBUTES if method == "tlp" else MOST_ATTRIBUTES
    most = min(limit, n_items - 1)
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
    if method == "tlp" and any(isinstance(n, int) and n > limit for n in several):
        raise InputError(
            f"The method 'tlp' lists every profile for every item, so it takes at most "
            f"{limit} attributes. The default lists none."
        )
    return sorted({whole_number("attributes", size, 1, most) for size in several or [None]})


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


def _criteria(found: dict[int, Learned], n_persons: int) -> pd.DataFrame:
    rows = [
        (loglik, count, np.log(n_persons) * count - 2 * loglik, q.sum(axis=0).min())
        for q, _, loglik, count, *_ in found.values()
    ]
    columns = ["loglik", "n_parameters", "bic", "fewest_items"]
    return pd.DataFrame(rows, pd.Index(found, name="attributes"), columns)

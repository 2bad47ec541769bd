"""What `learn_q` and `validate_q` take and return."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...samplers.qmatrix.search import Classifier
from ...zoo.data.readers.new_persons import read_new_persons
from ...zoo.data.responses import Responses
from ...zoo.data.screening import Assumptions, screen
from ...zoo.models.diagnosis.identifiability import identifiability
from ...zoo.models.diagnosis.model import binary_responses
from ...zoo.runtime.cores import one_thread
from ...zoo.runtime.errors import InputError, listing, warn

_FEWEST_PERSONS = 30
SURE = 0.9
_CHUNK_PERSONS = 4096


@dataclass(frozen=True, eq=False, repr=False)
class QMatrix:
    """A Q-matrix that was learned or validated. Print it to see what is changed or in doubt.

    Attributes
    ----------
    q : pandas.DataFrame
        Items x attributes zeros and ones, as `Diagnosis` takes them.
    confidence : pandas.DataFrame
        From 0 to 1, the support for each entry as it stands in `q`.
    changes : pandas.DataFrame
        The entries that differ from the Q-matrix that was given, if any was.
    criteria : pandas.DataFrame
        From `learn_q`, one row for each number of attributes that was tried.
    identifiability : pandas.DataFrame
        What `identifiability` says of `q`.
    seed : int
    notes : tuple of str
        The warnings that were given.
    weights : pandas.DataFrame or None
        From ``rbm``, its debiased items x attributes weights. ``attrs`` has the ``item_bias`` and
        the ``attribute_bias``.
    """

    q: pd.DataFrame
    confidence: pd.DataFrame
    changes: pd.DataFrame
    criteria: pd.DataFrame
    seed: int
    notes: tuple[str, ...]
    weights: pd.DataFrame | None = None
    # The data that it learned from, what classifies, and the order of that one's attributes.
    _classifier: tuple[Responses, Classifier, np.ndarray] | None = None

    def classify(self, data: Any = None, **reading: Any) -> pd.DataFrame:
        """Say who has mastered what, after the learner ``gibbs`` or ``rbm``.

        It lists no profiles, so it takes as many attributes as the learner does. `data` and
        `reading` are as for `score`, and by default are the persons that it learned from.

        Returns
        -------
        pandas.DataFrame
            One row a person and ``attribute``. The ``estimate`` is the probability of mastery, with
            the Q-matrix and the parameters taken as known, and ``mastered`` says whether it is over
            a half. ``answered`` counts the person's responses. After ``rbm``, ``hidden`` is the
            probability that the machine's own unit is on, which is less accurate.
        """
        if self._classifier is None:
            raise InputError(
                "Only `learn_q` by 'gibbs' or 'rbm' can classify. Fit `Diagnosis` with this `q`, "
                "and `score` that."
            )
        persons, mastery, order = self._classifier
        if data is not None:
            persons = read_new_persons(data, persons, reading)
        elif reading:
            raise InputError(f"Without `data`, `classify` has no option {listing(reading)}.")
        chunks = np.array_split(persons.codes, 1 + len(persons.persons) // _CHUNK_PERSONS)
        with one_thread():
            parts = list(map(mastery, chunks))
        columns: dict[str, Any] = {"attribute": list(self.q.columns) * len(persons.persons)}
        for name in parts[0]:
            columns[name] = np.vstack([part[name] for part in parts])[:, order].ravel().clip(0, 1)
        columns["mastered"] = columns["estimate"] > 0.5
        columns["answered"] = persons.answered.repeat(len(order))
        return pd.DataFrame(columns, persons.persons.repeat(len(order)).rename("person"))

    @cached_property
    def identifiability(self) -> pd.DataFrame:
        return identifiability(self.q)

    def __repr__(self) -> str:
        marked = self.q.astype(str) + np.where(self.confidence < SURE, "?", " ")
        parts = [marked.rename_axis(index=None, columns=None).to_string()]
        if (self.confidence < SURE).any(axis=None):
            parts.append(f"? marks a confidence under {SURE}")
        for table, index in ((self.criteria, True), (self.changes, False)):
            if len(table) > index:
                parts.append(table.round(2).to_string(index=index))
        met = self.identifiability["met"]
        unmet = f"; not met: {listing(met.index[~met])}" * (not met.all())
        parts.append(f"Conditions for identifiability met: {met.sum()} of {len(met)}{unmet}")
        return "\n".join(parts)


def answers(source: Any) -> tuple[Responses, np.ndarray]:
    """The data, and the codes of the persons who answered anything."""
    data = binary_responses(source)
    if data.is_survey:
        raise InputError(
            "The search for a Q-matrix goes by BIC, which under survey weights or clusters accepts "
            "false entries. Q describes the items and not the population, so search without "
            "`weights` and `jackknife`, and then fit `Diagnosis` with them."
        )
    if len(codes := data.codes[data.answered > 0]) < _FEWEST_PERSONS:
        raise InputError(
            f"Data say too little of a Q-matrix with under {_FEWEST_PERSONS} persons; got "
            f"{len(codes)}."
        )
    for caution in screen(data, Assumptions()):
        warn(caution)
    return data, codes


def changes(given: pd.DataFrame, q: np.ndarray, **more: Any) -> pd.DataFrame:
    """Return a row for each entry that differs. Each of `more` broadcasts against Q."""
    labels = {"item": given.index.to_numpy()[:, None], "attribute": given.columns}
    columns, differs = {**labels, "given": given, "suggested": q, **more}, q != given.to_numpy()
    return pd.DataFrame({n: np.broadcast_to(v, q.shape)[differs] for n, v in columns.items()})


def unrelated(q: pd.DataFrame, support: np.ndarray) -> list[str]:
    """A note on the items whose entries together have little `support`."""
    if not len(bare := q.index[support.sum(axis=1) < 0.5]):
        return []
    return [
        f"The responses to {listing(bare)} show no link to any attribute. Each has its likeliest "
        "one, so that the Q-matrix can be fitted."
    ]

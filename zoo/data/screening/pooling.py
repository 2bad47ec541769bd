"""Whether groups that a model pools as one population differ in ability."""

import numpy as np
import pandas as pd

from ...runtime.errors import listing
from ..forms import are_within, forms_of
from .sample import Sample

_FEWEST_PERSONS = 30
_MOST_GROUPS = 200
_FEWEST_ERRORS = 3.5
# In standard deviations of ability. With different forms the gap also biases the items.
_GAP_BETWEEN_FORMS, _GAP_BETWEEN_GROUPS = 0.2, 0.35


def unequal_groups(sample: Sample, by_form: bool, by_group: bool, remedy: str) -> str | None:
    """Warn if the groups, or else the forms that the blank cells show, differ on common items.

    If the model has a mean for each group, `by_group` is false and forms are compared within them.
    """
    group = np.zeros(sample.n_persons, int)
    if sample.data.groups is not None:
        group, labels = pd.factorize(sample.data.groups[sample.persons])
        names = [f"the group {str(label)!r}" for label in labels]
        if by_group and (found := gap_between(sample, group, names, 0 * group)):
            return f"The groups {found} {remedy}"
    found = gap_between(sample, *_forms(sample), group * (not by_group)) if by_form else None
    first = "Read the data with a `group` that tells the forms apart too."
    return f"The forms {found} {first} {remedy}".strip() if found else None


def _forms(sample: Sample) -> tuple[np.ndarray, list[str]]:
    """Return each person's form, or -1, and the forms' descriptions.

    A form is a set of items that many persons took, and that has an item which another lacks.
    """
    optional = sample.responses < 0.85 * sample.n_persons
    forms = forms_of(sample.cells.where(optional[sample.item]), _FEWEST_PERSONS, _MOST_GROUPS)
    form_of, names = np.full(sample.n_persons, -1), list[str]()
    for (persons, items), is_part in zip(forms, are_within(forms), strict=True):
        if not is_part:
            form_of[persons], rarest = len(names), sorted(items, key=sample.responses.__getitem__)
            names.append(f"those who took {listing(sample.data.items[j] for j in rarest[:2])}")
    return form_of, names


def gap_between(
    sample: Sample, group: np.ndarray, names: list[str], strata: np.ndarray
) -> str | None:
    """Say how two groups differ within strata. `group` has places in `names`, or -1."""
    large = np.flatnonzero(np.bincount(group + 1, minlength=len(names) + 1)[1:] >= _FEWEST_PERSONS)
    if not 2 <= len(large) <= _MOST_GROUPS:
        return None
    group = pd.Index(large).get_indexer(group)
    cell_group, shape = group[sample.owner], (len(large) + 1, sample.n_items)
    counts = np.bincount((cell_group + 1) * shape[1] + sample.item, minlength=np.prod(shape))
    took = counts.reshape(shape)[1:] >= _FEWEST_PERSONS / 3
    weight = sample.signs * sample.varies * (took.sum(axis=0) > 1)
    lengths = sample.by_person(np.abs(weight)[sample.item])
    totals = sample.by_person(sample.value * weight[sample.item])
    used = (group >= 0) & (lengths > 0)
    group, score = group[used], totals[used] / lengths[used]
    score -= pd.Series(score).groupby(strata[used]).transform("mean").to_numpy()
    sizes = np.bincount(group, minlength=len(large))
    if (sizes >= _FEWEST_PERSONS).sum() < 2:
        return None
    times = sample.data.survey.weight[sample.persons[used]]
    share = times / np.maximum(np.bincount(group, times), 1e-300)[group]
    mean, squares = (np.bincount(group, share * x, len(large)) for x in (score, share))
    spread = (score - mean[group]).std()
    error = np.where((sizes >= _FEWEST_PERSONS) & (squares > 0), spread * np.sqrt(squares), np.inf)
    # Among many groups, the highest and the lowest differ by chance too.
    margin = (_FEWEST_ERRORS / np.sqrt(2) + np.sqrt(np.log(len(large) / 2))) * error
    high, low = np.argmax(mean - margin), np.argmin(mean + margin)
    gap = (mean[high] - mean[low]) / _ability_sd(sample)
    has_forms = bool((took.any(axis=0) & ~took.all(axis=0)).any())
    least = _GAP_BETWEEN_FORMS if has_forms else _GAP_BETWEEN_GROUPS
    if mean[high] - margin[high] <= mean[low] + margin[low] or gap < least:
        return None
    harm = "shrinks that gap in the scores" + ", and biases the items of each form" * has_forms
    return (
        f"are pooled as one population, but common items put {names[large[high]]} about "
        f"{gap:.1f} standard deviations above {names[large[low]]}. Pooling {harm}."
    )


def _ability_sd(sample: Sample) -> float:
    """Return how far a standardised response rises with one standard deviation of ability."""
    values, lengths = sample.value * sample.signs[sample.item], np.diff(sample.cells.start)
    products = (sample.by_person(values) ** 2).sum() - values @ values
    return float(np.sqrt(max(products / max((lengths * (lengths - 1.0)).sum(), 1), 0.01)))

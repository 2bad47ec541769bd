"""Whether the items measure something in common, and all in the same direction."""

from statistics import NormalDist

import numpy as np

from ...runtime.errors import listing
from .sample import Sample

# Either test shows a trait. Together they pass about 1 in 80 sets of independent items.
_POSITIVE_LEVEL, _ANY_SIGN_LEVEL = 0.008, 0.005
_REVERSED_LEVEL = 0.005  # for any item of a test
_FEWEST_ERRORS = 3.0
_quantile = NormalDist().inv_cdf


def unrelated_items(sample: Sample) -> str | None:
    """Warn if the items' correlations are no larger than chance makes them."""
    lengths = sample.by_person(sample.varies[sample.item] * 1.0)
    if not (pairs := (lengths * (lengths - 1)).sum() / 2):
        return None
    total = (sample.by_person(sample.value) ** 2).sum() - sample.value @ sample.value
    if total / 2 / np.sqrt(pairs) > -_quantile(_POSITIVE_LEVEL):
        return None
    if _squares_in_errors(sample) > -_quantile(_ANY_SIGN_LEVEL):
        return None
    return (
        "The items share no trait that these data can show: their correlations are no larger than "
        "chance, so slopes and scores would be noise. Check that the columns are items of one "
        "test, that they are scored (raw options need `key`), and that each row is one person."
    )


def _squares_in_errors(sample: Sample) -> float:
    """Return how far the pairs' sum of squared correlations is above chance, as a normal score."""
    upper = np.nonzero(np.triu(sample.overlap >= 5, 1))
    if not len(upper[0]):
        return 0.0
    overlap, responses = sample.overlap[upper], sample.responses[sample.paired]
    squares = sample.products[upper] ** 2 / overlap
    # Rare responses give a correlation long tails, and the sum more variance than a chi-square's.
    kurtosis = (sample.table[0].astype(float) ** 4).sum(axis=0) / responses
    excess = np.maximum(kurtosis - 3, 0)
    variance = (2 + excess[upper[0]] * excess[upper[1]] / overlap).sum()
    mean = (1 + 1 / np.maximum(responses[upper[0]], responses[upper[1]])).sum()
    ninth = variance / mean**2 / 9  # Wilson and Hilferty's approximation
    return float(((squares.sum() / mean) ** (1 / 3) - 1 + ninth) / np.sqrt(ninth))


def goes_against(sample: Sample, rising: np.ndarray) -> np.ndarray:
    """Return which items go against the others in every column of the items x traits `rising`."""
    limit = max(_FEWEST_ERRORS, -_quantile(_REVERSED_LEVEL / sample.n_items))
    against: np.ndarray = rising.sum(axis=1) > 0
    for chosen in np.unique(rising, axis=1).T:
        signs = sample.signs if chosen.all() else sample.signs_among(chosen)
        against &= ~chosen | (signs < 0)
        if (against & chosen).any():
            against &= ~chosen | (sample.with_the_rest(signs) < -limit)
    return against


def reversed_items(sample: Sample, rising: np.ndarray) -> str | None:
    """Warn of the items for which `goes_against` holds."""
    if not (against := goes_against(sample, rising)).any():
        return None
    return (
        f"The responses to {listing(np.array(sample.data.items)[against], 20)} go against those to "
        "the other items, though the higher category should mean more of the trait in all. Check "
        "the `key`; reverse such items with `categories`, or roll calls with `recode_by_party`; "
        "leave them out with `exclude`; or fit the 2PL, whose slopes may be negative."
    )

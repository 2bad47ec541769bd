"""Items whose responses follow from another's: duplicates, and steps of a Guttman scale."""

import numpy as np

from ...runtime.errors import listing
from .sample import Sample

_ALIKE = 0.97  # a correlation
_FEWEST_PERSONS = 20
_FEWEST_ERRORS = 4.5
_FEWEST_EXPECTED = 25  # breaks of a Guttman pattern, were the items independent
_MOST_PAIRS = 200
_LEVELS = 10  # of the score on the other items


def copied_items(sample: Sample) -> str | None:
    """Warn of pairs that agree, or are nested, far more strictly than a trait explains.

    Near-certain items, such as party-line votes, often agree by the trait alone. So a pair counts
    only if it still goes together among persons with the same score on the other items.
    """
    if len(sample.paired) < 2:
        return None
    correlation, breaks, expected = _agreement(sample)
    judged = np.triu(sample.overlap >= _FEWEST_PERSONS, 1)
    names = np.array(sample.data.items)[sample.paired]
    counted = judged & (expected > 0)
    is_scale = counted.sum() >= 3 and breaks[counted].sum() <= 0.005 * expected[counted].sum()
    if is_scale and expected[counted].sum() > 2 * _FEWEST_EXPECTED:
        return _message(
            f"The items {listing(names[(counted | counted.T).any(axis=0)])} form a Guttman scale, "
            "in which next to nobody passes an item and fails an easier one"
        )
    alike = judged & (np.abs(correlation) > _ALIKE)
    nested = judged & ~alike & (breaks < 0.5) & (expected > _FEWEST_EXPECTED)
    found = []
    for mask, words in ((alike, "duplicate each other"), (nested, "are nested as a Guttman scale")):
        pairs = [pair for pair in np.argwhere(mask)[:_MOST_PAIRS] if _is_dependent(sample, pair)]
        if pairs:
            shown = ", ".join(f"{str(names[j])!r} and {str(names[k])!r}" for j, k in pairs[:6])
            more = f" and {len(pairs) - 6} more pairs" * (len(pairs) > 6)
            found.append(f"{shown}{more} {words}")
    return _message(f"The responses to {'; those to '.join(found)}") if found else None


def _message(finding: str) -> str:
    return (
        f"{finding}. The models take items as independent given the trait, so such slopes have no "
        "finite estimate, and errors are too small. Keep one of each set with `exclude`, or add "
        "them up as one graded item."
    )


def _agreement(sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return for each pair its correlation, its count of the rarest two-way cell if both items are
    binary, and that count's expectation were they independent (else 0)."""
    (values, seen), overlap = sample.table, np.maximum(sample.overlap, 1)
    if seen.all():
        mean, variance = np.zeros_like(overlap), np.ones_like(overlap)
    else:  # of the first item, among those who answered both
        mean = values.T @ seen / overlap
        variance = np.maximum((values * values).T @ seen / overlap - mean**2, 1e-4)
    covariance = sample.products / overlap - mean * mean.T
    share = sample.mean[sample.paired, None]
    is_binary = np.array([len(sample.data.categories[item]) == 2 for item in sample.data.items])
    sd = np.sqrt(np.abs(share * (1 - share)))
    share, shared = share + sd * mean, sd * sd.T * covariance
    with_first = np.where(shared > 0, 1 - share.T, share.T)
    expected = overlap * np.minimum(share * with_first, (1 - share) * (1 - with_first))
    expected *= np.outer(is_binary[sample.paired], is_binary[sample.paired])
    correlation = covariance / np.sqrt(variance * variance.T)
    return correlation, expected - overlap * np.abs(shared), expected


def _is_dependent(sample: Sample, pair: np.ndarray) -> bool:
    """Whether two of the `paired` items go together at a given score on the others."""
    values, seen = sample.table
    weight = sample.signs[sample.paired].astype(np.float32)
    weight[pair] = 0
    both = seen[:, pair].all(axis=1)
    rest = (values @ weight / np.maximum(seen @ np.abs(weight), 1))[both]
    level = np.searchsorted(np.quantile(rest, np.arange(1, _LEVELS) / _LEVELS), rest)
    sizes = np.maximum(np.bincount(level), 1)
    one, other = (x - (np.bincount(level, x) / sizes)[level] for x in values[both][:, pair].T)
    return bool(abs(one @ other) > _FEWEST_ERRORS * np.linalg.norm(one * other))

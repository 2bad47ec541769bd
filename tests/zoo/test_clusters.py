"""The corrections for few clusters, against Bell and McCaffrey's matrices for a regression."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import block_diag, hadamard

import itemzoo as iz
from itemzoo.zoo.data.clusters import Clusters

SIZE = 5


def survey_of(n_schools, **design):
    school = np.arange(n_schools).repeat(SIZE)
    frame = pd.DataFrame(
        np.random.default_rng(0).integers(2, size=(len(school), 3)), None, [*"abc"]
    )
    frame = frame.assign(school=school, zone=school // 2, half=school % 2, w=1.5)
    signs = hadamard(32)[:, 1 + school // 2] * (2 * (school % 2) - 1)
    frame = frame.join(pd.DataFrame(1.5 + 0.75 * signs.T).add_prefix("fay"))
    return iz.read_responses(frame, items=[*"abc"], weights="w", **design).survey, school


def gap(survey, group):
    """Return the influence on the gap between two means, its factor and its degrees of freedom."""
    influence, clusters = (2 * group - 1) / np.bincount(group)[group], Clusters(survey, group)
    factor, df = clusters.correction(clusters.squares(slice(None), influence[:, None]), 0.0)
    return influence, factor[0], df[0]


def coverage(form, df):
    """Of a t interval whose variance is the squared length of `form` times normal errors."""
    size = np.linalg.eigvalsh(form @ form.T)
    variances = np.random.default_rng(0).chisquare(1, (20_000, len(size))) @ size / size.sum()
    return 2 * stats.norm.cdf(stats.t.ppf(0.975, df) * np.sqrt(variances)).mean() - 1


@pytest.mark.parametrize(("treated", "n_schools"), [(3, 40), (4, 8), (3, 6), (5, 15), (20, 40)])
def test_the_degrees_of_freedom_give_a_gap_its_coverage(treated, n_schools):
    survey, school = survey_of(n_schools, jackknife="school")
    influence, _, df = gap(survey, group := (school < treated) * 1)
    design = np.eye(2)[group]
    residual = np.eye(len(group)) - design @ np.linalg.pinv(design)
    rows = []
    for own in np.split(np.arange(len(group)), n_schools):
        size, axes = np.linalg.eigh(residual[np.ix_(own, own)])
        rows.append(influence[own] @ (axes / np.sqrt(size) @ axes.T))
    form = block_diag(*rows) @ residual
    assert coverage(form, df) == pytest.approx(0.95, abs=0.006)


@pytest.mark.parametrize(
    "design",
    [{"jackknife": "school"}, {"jackknife": ("zone", "half")}, {"replicates": "fay", "fay": 0.5}],
)
@pytest.mark.parametrize("treated", [[0, 2, 4], [0, 1, 2, 3], range(0, 40, 2)])
def test_the_corrected_variance_is_unbiased_under_every_design(design, treated):
    survey, school = survey_of(40, **design)
    influence, factor, df = gap(survey, group := np.isin(school, treated) * 1)
    columns = np.eye(2)[group]
    residual = np.eye(len(group)) - columns @ np.linalg.pinv(columns)
    form = survey.design.change @ (influence[:, None] * residual)
    expected = survey.design.multiplier * (form**2).sum()
    assert factor * expected == pytest.approx(influence @ influence, rel=0.03)
    assert coverage(form, df) == pytest.approx(0.95, abs=0.008)

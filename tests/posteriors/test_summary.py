import numpy as np
import pytest

import itemzoo as iz
from itemzoo.zoo.runtime.compat import make_result, result_groups


def test_draws_are_transformed_before_their_percentiles_are_taken(fit_awkward):
    result = fit_awkward("fiducial")
    slope = result.posterior["slope"].sel(item="gap").values[..., 0]
    intercept = result.posterior["intercept"].sel(item="gap", threshold=3).values
    table = iz.summary(result, prob=0.9)
    for row, draws in {
        "difficulty[gap, 3]": -intercept / slope,
        "loading[gap, F1]": (slope / 1.7) / np.sqrt(1 + (slope / 1.7) ** 2),
    }.items():
        found = table.loc[row, ["lower", "estimate", "upper"]].to_numpy(float)
        np.testing.assert_allclose(found, np.quantile(draws, [0.05, 0.5, 0.95]))
    assert table.loc["difficulty[gap, 3]", "category"] == 4
    assert table["r_hat"].max() < 1.02


def test_ml_has_wald_intervals_by_the_delta_method_and_no_r_hat():
    result = iz.fit(iz.Graded(iz.datasets.lsat7()), "ml")
    table, estimate = iz.summary(result), result.estimate.isel(item=0, factor=0, threshold=0)
    a, d = float(estimate["slope"]), float(estimate["intercept"])
    covariance = estimate["covariance"].values[np.ix_([0, 5], [0, 5])]
    gradient = np.array([d / a**2, -1 / a])
    row = table[table["variable"] == "difficulty"].iloc[0]
    assert row["estimate"] == pytest.approx(-d / a)
    assert row["se"] == pytest.approx(np.sqrt(gradient @ covariance @ gradient))
    assert row["upper"] == pytest.approx(-d / a + 1.959964 * row["se"])
    assert not {"r_hat", "ess_bulk"} & set(table)
    assert set(table["kind"]) == {"normal approximation"}


def test_only_thresholds_that_an_item_has_get_a_row(fit_awkward):
    table = iz.summary(fit_awkward("ml"), "intercept")
    assert list(table["item"].value_counts(sort=False)) == [3, 1, 3, 2]
    assert list(table.index[table["estimate"].isna()]) == ["intercept[gap, 2]"]


def test_bad_requests_are_named(fit_awkward):
    result = fit_awkward("ml")
    groups = result_groups(result)
    with pytest.raises(iz.InputError, match="Unknown variable 'slopes'"):
        iz.summary(result, "slopes")
    with pytest.raises(iz.InputError, match="between 0 and 1"):
        iz.summary(result, prob=95)
    with pytest.raises(iz.InputError, match="not a result"):
        iz.summary("fit.nc")
    with pytest.raises(iz.InputError, match="cut or reordered along 'item'"):
        iz.summary(make_result(groups | {"posterior": groups["posterior"].isel(item=[1, 0, 2, 3])}))

import io

import numpy as np
import pytest
from oracles import category_probabilities, normal_grid
from scipy import stats
from structures import correlation_in, simulated

import itemzoo as iz
from itemzoo.posteriors.bands import band_of, error_variance, marginal_probabilities
from itemzoo.posteriors.plots.regions import region_levels

ABILITY = np.linspace(-2, 2, 5)


def test_bands_hold_their_share_of_fresh_curves():
    rng, x = np.random.default_rng(0), np.linspace(-3, 3, 40)
    drawn, fresh = rng.normal(size=(2, 4000, 4)) @ np.cos(np.outer(range(4), x))
    band = band_of(drawn, 0.9)
    error = np.sqrt(2 * 0.09 / 4000)
    inside = (band.pointwise[0] <= fresh) & (fresh <= band.pointwise[1])
    assert abs(inside.mean() - 0.9) < 4 * error
    assert inside.all(axis=1).mean() < 0.7
    whole = ((band.simultaneous[0] <= fresh) & (fresh <= band.simultaneous[1])).all(axis=1)
    assert abs(whole.mean() - 0.9) < 4 * error


def test_regions_hold_their_share_of_fresh_draws():
    drawn, fresh = stats.gamma(3).rvs((2, 2, 2000), random_state=1).cumsum(axis=1)
    density, levels = region_levels(drawn, [0.9, 0.5])
    for level, prob in zip(levels, [0.9, 0.5], strict=True):
        assert abs((density(fresh) >= level).mean() - prob) < 4 * np.sqrt(prob * (1 - prob) / 1000)


@pytest.mark.parametrize("structure", ["bifactor", "correlated"])
def test_curves_and_errors_integrate_the_other_factors_out(structure):
    model, truth = simulated(structure)
    curves, axis, correlation = (
        model.curves(truth),
        model.factors.root(truth)[-1],
        correlation_in(truth),
    )
    link = correlation[-1, :-1]
    rest, weight = normal_grid(correlation[:-1, :-1] - np.outer(link, link), 41)
    inside = weight * (np.abs(rest) < 3.01 * np.sqrt(1 - link**2)).all(axis=1)
    probabilities, variances = [], []
    for value in ABILITY:
        points = np.c_[rest + link * value, np.full(len(rest), value)]
        prob, *moved = (
            category_probabilities(truth["slope"], truth["intercept"], points + step)
            for step in 1e-6 * np.eye(len(axis) + 1, len(axis), -1)
        )
        score = (np.array(moved) - prob) / 1e-6 / np.sqrt(np.maximum(prob, 1e-300))
        information = np.einsum("ajkq,bjkq->qab", score, score)
        probabilities.append(prob @ weight)
        variances.append(np.linalg.inv(information)[:, -1, -1] @ inside / inside.sum())
    found = marginal_probabilities(curves, axis, ABILITY)
    np.testing.assert_allclose(found, np.stack(probabilities, axis=-1), atol=1e-5)
    np.testing.assert_allclose(error_variance(curves, axis, ABILITY), variances, rtol=0.04)


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_the_lines_drawn_are_the_fits_curves(fit_awkward):
    result = fit_awkward("ml")
    slope, intercept = result.estimate["slope"].values, result.estimate["intercept"].values
    axes = iz.plot_curves(result, ["reversed é", "gap"]).axes[1]
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["1", "2", "4"]
    ability = axes.lines[0].get_xdata()[:, None]
    prob = category_probabilities(slope, intercept, ability)
    np.testing.assert_allclose(
        [line.get_ydata() for line in axes.lines], prob[2, [0, 1, 3]], atol=0.02
    )
    line = iz.plot_curves(result, kind="score").axes[3].lines[0]
    np.testing.assert_allclose(line.get_ydata(), np.arange(4) @ prob[3], atol=0.02)
    change = (category_probabilities(slope, intercept, ability + 1e-6) - prob) / 1e-6
    information = (change**2 / np.maximum(prob, 1e-300)).sum(axis=(0, 1))
    shown, error = (panel.lines[0].get_ydata() for panel in iz.plot_information(result).axes)
    np.testing.assert_allclose(shown, information, rtol=0.15)
    np.testing.assert_allclose(error, shown**-0.5, rtol=1e-3)


def test_plots_follow_the_rotation(two_factors):
    flat, steep = (
        np.ptp(panel.lines[0].get_ydata())
        for panel in iz.plot_curves(
            two_factors, ["A3", "N1"], kind="score", factor="F2", rotation="varimax", draws=50
        ).axes
    )
    assert steep > 4 > 1.5 > flat
    figure = iz.plot_region(two_factors, "rotated_loading[N1, F2]", "rotated_correlation[F1, F2]")
    np.testing.assert_allclose(figure.axes[0].lines[1].get_xydata(), [[0.874, -0.2]], atol=0.01)
    figure.savefig(io.BytesIO())


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (iz.plot_curves, {"items": "Z9"}, "Unknown item 'Z9'"),
        (iz.plot_curves, {"factor": "F3"}, "`factor` must be one of"),
        (iz.plot_curves, {"kind": "trace"}, "`kind` must be one of"),
        (iz.plot_information, {"items": ["A1"]}, "cannot tell the 2 factors apart"),
        (iz.plot_region, {"x": "slope[A1]", "y": "slope[A1, F1]"}, "not a row of the summary"),
        (iz.plot_region, {"x": "slope[A1, F1]", "y": "slope[A1, F1]"}, "vary apart"),
    ],
)
def test_bad_options_are_named(two_factors, plot, options, message):
    with pytest.raises(iz.InputError, match=message):
        plot(two_factors, **options)

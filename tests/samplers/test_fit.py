"""What holds for every method."""

import json
from concurrent.futures import ThreadPoolExecutor

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from oracles import person_loglik

import itemzoo as iz
from itemzoo.samplers.no_u_turn import check_finished
from itemzoo.samplers.run import Run
from itemzoo.zoo.runtime.compat import first_generation

KINDS = {"fiducial": "fiducial", "nuts": "posterior", "ml": "normal approximation"}
every_method = pytest.mark.parametrize("method", KINDS)


@every_method
def test_the_result_is_in_format_1(fit_awkward, method):
    result = fit_awkward(method)
    assert isinstance(result, az.InferenceData if first_generation() else xr.DataTree)
    posterior = result.posterior
    assert posterior["slope"].dims == ("chain", "draw", "item", "factor")
    assert posterior["intercept"].dims == ("chain", "draw", "item", "threshold")
    assert list(posterior["item"].values) == ["four", "two", "gap", "reversed é"]
    wanted = {
        "format_version": 3,
        "method": method,
        "seed": 1,
        "kind": KINDS[method],
        "converged": 1,
    }
    assert {name: posterior.attrs[name] for name in wanted} == wanted
    assert json.loads(posterior.attrs["options"])["draws"] == 1000
    assert hasattr(result, "estimate") == (method == "ml") != hasattr(result, "sample_stats")


@every_method
def test_the_log_likelihood_is_marginal_and_skips_the_empty_person(awkward, fit_awkward, method):
    result = fit_awkward(method)
    found, draw = result.log_likelihood["response"][-1, 3], result.posterior.isel(chain=-1, draw=3)
    codes = np.delete(awkward.data.codes, 7, axis=0)
    assert list(found["person"].values) == [f"p{n}" for n in range(300) if n != 7]
    assert result.constant_data["answered"].sel(person="p7") == 0
    np.testing.assert_allclose(
        found, person_loglik(codes, draw["slope"][:, 0], draw["intercept"]), atol=1e-5
    )


@every_method
def test_the_true_values_are_recovered_with_their_signs(fit_awkward, method):
    table = iz.summary(fit_awkward(method), "slope")
    assert (abs(table["estimate"] - [1.5, 1.2, 1.8, -1.3]) < 4 * table["se"]).all()
    assert (table["lower"] * table["upper"] > 0).all()


@every_method
@pytest.mark.filterwarnings("ignore")  # ArviZ remarks on thresholds that an item lacks
def test_arviz_works_unchanged(fit_awkward, method):
    result = fit_awkward(method)
    mean = float(az.summary(result, round_to=6).loc["slope[two, F1]", "mean"])
    assert mean == pytest.approx(float(result.posterior["slope"].sel(item="two").mean()), abs=1e-4)
    assert az.plot_trace(result) is not None
    plt.close("all")
    assert az.loo(result).n_data_points == 299


@every_method
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_the_seed_alone_decides_the_draws(awkward, method):
    options = {"draws": 30, "chains": 3} | ({} if method == "ml" else {"tune": 60})
    one, two, other = (
        iz.fit(awkward, method, seed=seed, cores=cores, **options).posterior["intercept"].values
        for seed, cores in [(5, 1), (5, 2), (6, 2)]
    )
    np.testing.assert_array_equal(one, two)
    assert not np.array_equal(one[0], other[0], equal_nan=True)
    assert not np.array_equal(one[0], one[1], equal_nan=True)


def test_a_seed_that_was_not_given_is_recorded(awkward):
    first = iz.fit(awkward, "ml", draws=5)
    again = iz.fit(awkward, "ml", draws=5, seed=first.posterior.attrs["seed"])
    np.testing.assert_array_equal(first.posterior["slope"], again.posterior["slope"])


def test_fits_in_threads_do_not_disturb_each_other(awkward, neuroticism):
    def loglik(model):
        return iz.fit(model, "ml", seed=1, draws=300).log_likelihood["response"].values.sum()

    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(loglik, [awkward, neuroticism]))
    assert together == [loglik(awkward), loglik(neuroticism)]


def test_mirrored_draws_are_aligned_even_on_a_balanced_scale():
    slope = np.array([1.5, 1.5, -1.5, -1.5])
    model = iz.Graded(iz.Graded.simulate(slope, [[1, -1]] * 4, persons=500, seed=1))
    rng = np.random.default_rng(0)
    noisy = slope + rng.normal(0, 0.2, (2, 100, 4))
    turned = [
        model.orient({"slope": (noisy * signs)[..., None], "intercept": np.zeros((4, 2))})["slope"]
        for signs in (1, -1, rng.choice([-1, 1], (2, 100, 1)))
    ]
    assert len(np.unique(np.sign(turned)[..., 0, 0])) == 1


@pytest.mark.parametrize("method", ["fiducial", "nuts"])
def test_short_chains_are_flagged(awkward, method):
    with pytest.warns(iz.ItemzooWarning, match="may not have converged"):
        result = iz.fit(awkward, method, seed=1, draws=20, tune=50, chains=1)
    assert not result.posterior.attrs["converged"]


@pytest.mark.parametrize("values", [np.zeros((2, 7)), np.r_[np.zeros(19), np.nan].reshape(2, 10)])
def test_an_interrupted_run_is_not_returned(values):
    group = xr.Dataset({"x": (("chain", "draw"), values)})
    with pytest.raises(KeyboardInterrupt):
        check_finished(Run(1, 10, 2, 1, False), group)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("em", {}, "Unknown method 'em'"),
        ("ml", {"bound": 5}, "no option 'bound'"),
        ("nuts", {"target_accept": 1.5}, "between 0 and 1"),
        ("fiducial", {"bound": 0}, "from 1 to 100"),
        ("fiducial", {"tune": -1}, "`tune` must be"),
        ("ml", {"draws": 0}, "`draws` must be"),
        ("ml", {"seed": 1.5}, "`seed` must be"),
        ("nuts", {"draws": 10**7, "chains": 100}, "past the limit"),
    ],
)
def test_bad_options_are_named(awkward, method, options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.fit(awkward, method, **options)


def weakly_linked_forms():
    frame = iz.Graded.simulate([1.5] * 8, [[1, -1]] * 8, persons=400, seed=2).astype(float)
    frame.iloc[1:200, 4:] = frame.iloc[200:, :4] = np.nan
    return frame


def unrelated_scales():
    """The second scale is the first with its persons shuffled, so neither fits better."""
    codes = iz.Graded.simulate([2.0] * 4, [[1, -1]] * 4, persons=300, seed=1).to_numpy()
    return np.hstack([codes, np.random.default_rng(0).permutation(codes)])


@pytest.mark.slow
@every_method
@pytest.mark.parametrize("data", [weakly_linked_forms, unrelated_scales])
def test_a_close_second_maximum_is_flagged(data, method):
    with pytest.warns(iz.ItemzooWarning) as caught:
        result = iz.fit(iz.Graded(data()), method, seed=1, draws=10, chains=1)
    assert any("second maximum" in str(warning.message) for warning in caught)
    assert not result.posterior.attrs["converged"]


def test_the_first_item_orients_a_balanced_scale():
    slope = [1.5, 1.2, 1.4, -1.5, -1.2, -1.4]
    for seed in range(10):
        frame = iz.Graded.simulate(slope, [[1, -1]] * 6, persons=300, seed=seed)
        assert iz.fit(iz.Graded(frame), "ml", draws=1).estimate["slope"][0] > 0


def test_an_interrupt_that_numba_wrapped_is_an_interrupt_again(awkward, monkeypatch):
    def interrupted(model, settings):
        raise SystemError from KeyboardInterrupt()

    monkeypatch.setattr("itemzoo.samplers.ml.run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        iz.fit(awkward, "ml")

import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from oracles import diagnosis_loglik, dif_loglik, logistic_loglik, person_loglik
from structures import binary

import itemzoo as iz
from itemzoo.posteriors import data_groups
from itemzoo.posteriors.covariance import Covariance
from itemzoo.posteriors.format import model_of
from itemzoo.posteriors.items import pointwise
from itemzoo.zoo.runtime.compat import make_result, result_groups

SAVED = Path(__file__).parent / "saved"


def assert_same(one, two):
    one, two = result_groups(one), result_groups(two)
    assert one.keys() == two.keys()
    for name in one:
        xr.testing.assert_identical(one[name], two[name])


@pytest.mark.parametrize("method", ["fiducial", "nuts", "ml"])
def test_a_result_comes_back_whole(awkward, fit_awkward, method, tmp_path):
    result, path = fit_awkward(method), tmp_path / "résultat.nc"
    iz.save(result, path)
    loaded = iz.load(path)
    iz.save(loaded, path)  # over the file that it came from
    assert type(loaded) is type(result)
    assert_same(iz.load(path), result)
    pd.testing.assert_frame_equal(iz.summary(loaded), iz.summary(result))
    model = model_of(result_groups(loaded))
    assert model.declaration == awkward.declaration
    pd.testing.assert_frame_equal(model.data.to_frame(), awkward.data.to_frame())


def test_a_result_in_chunks_is_saved_whole(fit_awkward, tmp_path):
    result = fit_awkward("ml")
    groups = result_groups(result)
    iz.save(make_result(groups | {"posterior": groups["posterior"].chunk(draw=7)}), tmp_path / "a")
    assert_same(iz.load(tmp_path / "a"), result)


@pytest.mark.parametrize(
    "name", ["format1-pymc5-ml", "format1-pymc6-ml", "format1-pymc5-nuts", "format1-pymc6-fiducial"]
)
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
def test_files_of_every_format_and_generation_open(name):
    result = iz.load(SAVED / f"{name}.nc")
    model = model_of(result_groups(result))
    assert model.data.categories["mood"] == ("low", "middle", "high")
    assert list(model.data.groups[:2]) == ["a", "b"]
    draw = result.posterior.isel(chain=0, draw=0)
    wanted = person_loglik(model.data.codes, draw["slope"][:, 0], draw["intercept"])
    np.testing.assert_allclose(result.log_likelihood["response"][0, 0], wanted, atol=1e-5)
    stored = pd.read_csv(SAVED / "estimates.csv", index_col=0)[name]
    np.testing.assert_allclose(iz.summary(result)["estimate"], stored, atol=1e-6)
    assert np.isfinite(iz.compare({name: result})["elpd"]).all()


def test_a_file_with_correlated_factors_opens():
    result = iz.load(SAVED / "format1-correlated-ml.nc")
    stored = pd.read_csv(SAVED / "correlated.csv", index_col=0)
    pd.testing.assert_frame_equal(
        iz.summary(result)[["estimate", "se"]], stored, check_index_type=False, atol=1e-6
    )
    assert list(iz.score(result, plug_in=True)["factor"][:2]) == ["warmth", "worry"]


@pytest.mark.parametrize("method", ["ml", "gvem"])
def test_a_file_of_a_logistic_model_opens(method):
    result = iz.load(SAVED / f"format1-logistic-{method}.nc")
    stored = pd.read_csv(SAVED / "logistic.csv", index_col=0).filter(like=method)
    np.testing.assert_allclose(iz.summary(result)[["estimate", "se"]], stored, atol=1e-6)
    model = model_of(result_groups(result))
    assert (model.parameters, model.priors["guessing"].text) == (4, "Beta(3, 12)")
    draw = model.variables_in(result.posterior.isel(chain=0, draw=0))
    wanted = logistic_loglik(model.data.codes, draw)
    np.testing.assert_allclose(result.log_likelihood["response"][0, 0], wanted, atol=0.02)
    assert ("ability_covariance" in result.estimate) == (method == "gvem")


def test_a_file_of_a_dif_model_opens():
    result = iz.load(SAVED / "format1-dif-ml1.nc")
    table, stored = iz.dif_table(result, fdr=0.2), pd.read_csv(SAVED / "dif.csv", index_col=0)
    pd.testing.assert_frame_equal(table[stored.columns], stored, check_index_type=False, atol=1e-6)
    model = model_of(result_groups(result))
    draw = model.variables_in(result.posterior.isel(chain=0, draw=0))
    wanted = dif_loglik(model.data.codes, model.effects.of_person, draw)[model.data.answered > 0]
    np.testing.assert_allclose(result.log_likelihood["response"][0, 0], wanted, atol=1e-4)


@pytest.mark.parametrize("name", ["jml", "jml-no-draws", "nuts"])
def test_a_file_of_a_rasch_model_opens(name):
    result = iz.load(SAVED / f"format1-rasch-{name}.nc")
    stored = pd.read_csv(SAVED / "rasch.csv", index_col=0).filter(like=name[:3])
    table = iz.summary(result)
    np.testing.assert_allclose(table[["estimate", "se"]], stored, atol=1e-6)
    assert table.loc["ability[top]", "note"] == "above all"
    spread = result.posterior["difficulty"].std(["chain", "draw"])
    np.testing.assert_allclose(spread, table["se"][-len(spread) :], rtol=0.4)
    assert np.isfinite(result.log_likelihood["response"]).all()


def test_an_inexact_log_likelihood_stays_among_the_warnings(awkward, monkeypatch):
    monkeypatch.setattr(pointwise._OnDemand, "accurate_level", None)
    with pytest.warns(iz.ItemzooWarning, match="steepest draws is inexact"):
        result = iz.fit(awkward, "ml", draws=2)
    assert "inexact" in iz.summary(result).attrs["warnings"][-1]


def test_large_groups_are_computed_on_demand(awkward, monkeypatch, tmp_path):
    held = iz.fit(awkward, "ml", seed=1, draws=200)
    monkeypatch.setattr(pointwise, "MAX_HELD_VALUES", 100)
    monkeypatch.setattr(pointwise, "_VALUES_A_THREAD", 100)
    lazy = iz.fit(awkward, "ml", seed=1, draws=200, cores=2)
    iz.save(lazy, tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert "log_likelihood" not in tree.children
    wanted = held.log_likelihood["response"]
    for result in (lazy, iz.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(lazy))):
        found = result.log_likelihood["response"]
        for key in [(0, 3, 8), (0, slice(5, 9), [250, 6, 7]), (..., slice(None, None, -7)), ...]:
            np.testing.assert_allclose(found[key], wanted[key], rtol=1e-12)
    monkeypatch.setattr("itemzoo.posteriors.lazy.MAX_VALUES_AT_ONCE", 1000)
    with pytest.raises(iz.InputError, match="too many to hold"):
        _ = lazy.log_likelihood["response"].values


def test_sparse_responses_stay_sparse(monkeypatch, tmp_path):
    monkeypatch.setattr(data_groups, "_MAX_SPARSE_TABLE", 0)
    frame = iz.Graded.simulate([1.5] * 20, [[0]] * 20, persons=2000, seed=1)
    model = iz.Graded(frame.where(np.add.outer(np.arange(2000), np.arange(20)) % 20 < 3))
    iz.save(iz.fit(model, "ml", draws=1), tmp_path / "fit.nc")
    groups = result_groups(iz.load(tmp_path / "fit.nc"))
    assert groups["observed_data"]["response"].sizes == {"cell": 6000}
    np.testing.assert_array_equal(model_of(groups).data.codes, model.data.codes)


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_failed_save_leaves_the_earlier_file(fit_awkward, tmp_path, monkeypatch, failure):
    path = tmp_path / "fit.nc"
    iz.save(fit_awkward("ml"), path)
    earlier = path.read_bytes()

    def fail(descriptor):
        raise failure

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises((KeyboardInterrupt, iz.InputError)):
        iz.save(fit_awkward("ml"), path)
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("fit.nc", earlier)]


def test_other_files_are_refused_with_the_cause(fit_awkward, tmp_path):
    path, groups = tmp_path / "fit.nc", result_groups(fit_awkward("ml"))
    with pytest.raises(iz.InputError, match="no file"):
        iz.load(path)
    iz.save(make_result(groups), path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(iz.InputError, match="damaged"):
        iz.load(path)
    xr.DataTree.from_dict({"posterior": xr.Dataset({"x": 1})}).to_netcdf(path)
    with pytest.raises(iz.InputError, match="not a result"):
        iz.load(path)
    groups["posterior"] = groups["posterior"].assign_attrs(format_version=99)
    xr.DataTree.from_dict(groups).to_netcdf(path)
    with pytest.raises(iz.InputError, match="format 99"):
        iz.load(path)


def test_a_dear_log_likelihood_is_checked_when_it_is_first_used(monkeypatch):
    monkeypatch.setattr(pointwise._OnDemand, "accurate_level", None)
    monkeypatch.setattr(pointwise, "_MAX_HELD_WORK", 0)
    result = iz.fit(binary("correlated", 2)[0], seed=1, draws=2)
    with pytest.warns(iz.ItemzooWarning, match="steepest draws is inexact"):
        result.log_likelihood["response"].load()


@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_a_file_of_a_diagnosis_model_opens(method):
    result = iz.load(SAVED / f"format1-diagnosis-{method}.nc")
    stored = pd.read_csv(SAVED / "diagnosis.csv", index_col=[0, 1]).loc[method]
    np.testing.assert_allclose(iz.summary(result)[["estimate", "se"]], stored, atol=1e-6)
    model = model_of(result_groups(result))
    wanted = diagnosis_loglik(model.data.codes, model.q, result.posterior.isel(chain=0, draw=0))
    found = result.log_likelihood["response"][0, 0]
    np.testing.assert_allclose(found, wanted[model.data.answered > 0], atol=1e-9)
    assert list(model.q.columns) == ["add", "carry", "borrow"]


@pytest.fixture(scope="module")
def keyed():
    rng = np.random.default_rng(1)
    right = iz.Logistic.simulate([1.5] * 4, [1, 0.5, 0, -0.5], persons=120, seed=1) == 1
    frame = right.mask(right, "B").where(right, rng.choice(list("ACD"), right.shape))
    frame.iloc[:9, 3], frame.iloc[5:12, 1] = "R", "O"
    data = iz.read_responses(frame, key="BBBB", omitted="O", not_reached="R")
    return iz.fit(iz.Logistic(data), "ml", seed=1, draws=5)


def test_raw_answers_of_format_2_are_kept(keyed):
    saved = iz.load(SAVED / "format2-keyed-ml.nc")
    assert saved.posterior.attrs["format_version"] == 2
    assert keyed.posterior.attrs["format_version"] == 3
    old, new = (model_of(result_groups(result)).data for result in (saved, keyed))
    assert old.key == dict.fromkeys(old.items, ("B",))
    pd.testing.assert_frame_equal(old.options, new.options)
    np.testing.assert_allclose(
        *(iz.score(r, plug_in=True)["estimate"] for r in (saved, keyed)), 1e-4
    )


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize(
    ("name", "declared"),
    [("survey-ml", {"population": "group + x + kind"}), ("dif-slopes-ml", {"effects": "both"})],
)
def test_files_of_populations_open(name, declared, monkeypatch):
    """The survey also has weights, jackknife zones, gaps in a covariate, and two fixed items."""
    saved = iz.load(SAVED / f"format2-{name}.nc")
    model = model_of(result_groups(saved))
    assert declared.items() <= model.declaration.items()
    # The file's errors have no correction for few clusters, and take the fixed items as exact.
    for addition in ("corrected", "plus"):
        monkeypatch.setattr(Covariance, addition, lambda self, *_: self)
    fits = saved, iz.fit(model, seed=1, draws=1)
    pd.testing.assert_frame_equal(*(iz.summary(r)[["estimate", "se"]] for r in fits), atol=1e-4)
    pd.testing.assert_frame_equal(*(iz.score(r, plug_in=True) for r in fits), atol=1e-4)


def test_a_file_of_a_mixed_test_opens():
    saved = iz.load(SAVED / "format1-item-model-ml.nc")
    model = model_of(result_groups(saved))
    assert [family.name for family in model.items.by_item] == ["3pl", "rsm", "rsm", "nominal"]
    tables = [iz.summary(r)[["estimate", "se"]] for r in (saved, iz.fit(model, seed=1, draws=1))]
    pd.testing.assert_frame_equal(*tables, atol=1e-4)


def test_no_damaged_byte_changes_a_result_in_silence(keyed, tmp_path):
    iz.save(keyed, path := tmp_path / "fit.nc")
    whole, refused = path.read_bytes(), 0
    intercept = whole.index(keyed.estimate["intercept"].values.tobytes())
    for start in [intercept, *np.random.default_rng(0).integers(len(whole) - 16, size=40)]:
        path.write_bytes(whole[:start] + bytes(16) + whole[start + 16 :])
        try:
            assert_same(iz.load(path), keyed)
        except iz.InputError as error:
            refused += "damaged" in str(error)
        else:
            assert start != intercept
    assert refused > 5


def test_the_users_own_attributes_come_back(keyed, tmp_path):
    own = {"checked": True, "by": None, "tags": ["a", 1], "town": "Malmö", "seed": 2**70, "x": ""}
    groups = result_groups(keyed)
    result = make_result(groups | {"posterior": groups["posterior"].assign_attrs(mine=False)})
    result.attrs = own
    iz.save(result, tmp_path / "fit.nc")
    loaded = iz.load(tmp_path / "fit.nc")
    assert loaded.attrs == own
    assert loaded.posterior.attrs["mine"] is False
    result.attrs = {"thing": object()}
    with pytest.raises(iz.InputError, match="'thing' is a object, which cannot be saved"):
        iz.save(result, tmp_path / "fit.nc")


def test_only_a_result_is_replaced(keyed, tmp_path):
    (text := tmp_path / "notes.nc").write_text("a,b")
    xr.Dataset({"rain": 1}).to_netcdf(other := tmp_path / "rain.nc", engine="h5netcdf")
    for path in (text, other):
        before = path.read_bytes()
        with pytest.raises(iz.InputError, match="is not a saved result, so it was not replaced"):
            iz.save(keyed, path)
        assert path.read_bytes() == before


def test_the_log_likelihood_is_compressed_or_left_out(tmp_path):
    result = iz.fit(iz.Logistic(iz.datasets.lsat7()), seed=1, draws=300)
    iz.save(result, whole := tmp_path / "whole.nc")
    iz.save(result, small := tmp_path / "small.nc", log_likelihood=False)
    values = result.log_likelihood["response"].values
    assert small.stat().st_size < whole.stat().st_size < values.nbytes / 4
    assert "log_likelihood" not in xr.open_datatree(small, engine="h5netcdf").children
    for path in (whole, small):
        np.testing.assert_array_equal(iz.load(path).log_likelihood["response"], values)


def test_a_large_log_likelihood_is_left_out_if_it_can_be_restored(tmp_path):
    result = iz.fit(iz.Logistic(iz.datasets.lsat7()), seed=1, draws=4300, chains=1)
    groups, path = result_groups(result), tmp_path / "fit.nc"
    values = groups["log_likelihood"]["response"]
    extended = groups | {"log_likelihood": groups["log_likelihood"].assign(extra=values[0, 0])}
    for saved, options, is_kept in (
        (result, {}, False),
        (result, {"log_likelihood": True}, True),
        (make_result(extended), {}, True),
    ):
        iz.save(saved, path, **options)
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            assert ("log_likelihood" in tree.children) == is_kept
        np.testing.assert_array_equal(iz.load(path).log_likelihood["response"], values)


RELEASED_SCORES = pd.read_csv(SAVED / "scores.csv").groupby("file")


@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize("name", list(RELEASED_SCORES.groups))
def test_a_file_gives_the_scores_that_its_own_release_gave(name):
    """Those of format 2 pool forms, ignore priors, or have designs that are now refused."""
    if name.endswith(".nc"):
        found = iz.score(iz.load(SAVED / name), plug_in=True)
    else:
        persons = iz.datasets.bfi()[:150]
        found = iz.score(iz.Bank(SAVED / name), persons.assign(N3=persons["N3"] > 3))
    columns = ["estimate", "se"]
    np.testing.assert_allclose(
        found[columns][::40], RELEASED_SCORES.get_group(name)[columns], atol=1e-4
    )


def test_files_of_format_3_keep_their_coding_and_population():
    result, columns = iz.load(SAVED / "format3-coded-ml.nc"), ["estimate", "se"]
    expected = iz.score(result, plug_in=True, scale=(5, 1))[columns]
    for source in (result, iz.Bank(SAVED / "format3-bank.csv")):
        found = iz.score(source, SAVED / "format3-persons.csv", plug_in=True, scale=(5, 1))
        np.testing.assert_allclose(found[columns], expected, atol=1e-4)

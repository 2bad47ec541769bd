import json
import re
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats
from scipy.optimize import linprog

import itemzoo as iz
from itemzoo.zoo.data.readers.options import Reader
from itemzoo.zoo.models.private import secure
from itemzoo.zoo.models.private.files import read_columns
from itemzoo.zoo.models.private.release import MECHANISMS

pytestmark = pytest.mark.filterwarnings("ignore:This release is NOT PRIVATE")

LOSSES = {
    "l1": lambda true, released: abs(true - released),
    "l2": lambda true, released: (true - released) ** 2,
    "lopsided": lambda true, released: (
        3 * (true - released) if true > released else released - true
    ),
    "far": lambda true, released: 1.0 * (abs(true - released) > 1),
}


def simulated(counts, mechanism="optimal", loss=None, **options):
    if "gaussian" in mechanism:
        options.setdefault("delta", 0.01)
    loss = loss if loss in (None, "l1", "l2") else LOSSES[loss]
    return iz.privatize(counts, mechanism=mechanism, loss=loss, seed=1, **options)


def chances(release, margin=0):
    """True x released counts, from -margin to n + margin."""
    mechanism, true = release._mechanism, np.arange(release.total + 1)
    released = np.arange(-margin, release.total + 1 + margin)
    table = np.zeros((len(true), len(released)))
    for k in np.flatnonzero(mechanism.possible(released)):
        table[:, k] = np.exp(mechanism.log_probability(released[k], true))
    return table


def algorithm_8(n, epsilon, loss):
    i, a = np.arange(n + 1), np.exp(-epsilon)
    g = a ** abs(i[:, None] - i) * np.where((i == 0) | (i == n), 1, 1 - a) / (1 + a)
    remap = (g.T @ np.vectorize(LOSSES[loss])(i[:, None], i)).argmin(axis=1)
    return g @ (remap[:, None] == i)


@pytest.mark.parametrize(
    ("mechanism", "loss"), [(m, None) for m in MECHANISMS] + [("optimal", "l2"), ("optimal", "far")]
)
@pytest.mark.parametrize("budget", [{"epsilon": 1.4}, {"cell_epsilon": 0.8}], ids=str)
def test_every_pair_of_neighbours_keeps_the_stated_guarantee(mechanism, loss, budget):
    release = simulated([4, 0, 0], mechanism, loss, **budget)
    cell = chances(release, 32)
    assert cell.sum(axis=1) == pytest.approx(1, abs=1e-9)
    tables = [t for t in product(range(5), repeat=3) if sum(t) == 4]
    law = {t: np.einsum("i,j,k", *cell[list(t)]) for t in tables}
    pairs = [(s, t) for s, t in product(tables, tables) if np.abs(np.subtract(s, t)).sum() == 2]

    def delta(epsilon):
        return max(np.maximum(law[s] - np.exp(epsilon) * law[t], 0).sum() for s, t in pairs)

    assert delta(release.epsilon) <= release.delta + 1e-14
    if mechanism in ("optimal", "laplace", "gaussian"):  # and no more noise than that takes
        assert delta(0.999 * release.epsilon) > release.delta + 1e-6


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(("n", "epsilon"), [(1, 0.3), (6, 0.1), (9, np.log(2)), (14, 0.25)])
def test_the_optimal_loss_is_the_linear_programs(n, epsilon, loss):
    i, size = np.arange(n + 1), n + 1
    cost = np.vectorize(LOSSES[loss])(i[:, None], i)
    this, following = np.eye(size)[:-1], np.eye(size)[1:]
    ratios = np.vstack([this - np.exp(epsilon) * following, following - np.exp(epsilon) * this])
    bounds, sums = np.kron(ratios, np.eye(size)), np.kron(np.eye(size), np.ones(size))
    best = linprog(cost.ravel(), bounds, np.zeros(len(bounds)), sums, np.ones(size))
    ours = chances(simulated([n, 0], loss=loss, cell_epsilon=epsilon))
    assert (ours * cost).sum() == pytest.approx(best.fun, rel=1e-7)


@pytest.mark.parametrize(
    ("epsilon", "losses"), [(0.25, [2.871, 3.959]), (0.5, [1.789, 1.919]), (0.75, [1.202, 1.216])]
)
def test_exact_losses_of_500_persons(epsilon, losses):
    table = chances(simulated([500, 0], cell_epsilon=epsilon))
    assert [table[i] @ abs(np.arange(501) - i) for i in (5, 200)] == pytest.approx(losses, abs=5e-4)


@settings(max_examples=25)
@given(st.sampled_from([3, 31, 241]), st.floats(0.02, 3), st.sampled_from(["l1", "l2", "lopsided"]))
def test_algorithms_8_to_10_against_their_full_matrices(n, epsilon, loss):
    release, i = simulated([n, 0], loss=loss, cell_epsilon=epsilon), np.arange(n + 1)
    table = algorithm_8(n, epsilon, loss)
    assert np.allclose(chances(release), table, rtol=1e-9, atol=1e-300)
    given_true = np.array([table @ i - i, table @ i**2 - (table @ i) ** 2])
    used = table.any(axis=0)
    wanted = given_true @ table[:, used] / table[:, used].sum(axis=0)
    assert np.allclose(release._mechanism.corrections(i[used]), wanted, atol=1e-7)


def test_a_huge_table_has_the_ends_of_a_small_one():
    n, small = 10**8, simulated([400, 0], cell_epsilon=0.25)._mechanism
    huge, ends = simulated([n, 0], cell_epsilon=0.25)._mechanism, np.array([3, 9, 200, 391, 397])
    same = ends + np.array([0, 0, n // 3, n - 400, n - 400])
    assert np.allclose(huge.corrections(same), small.corrections(ends), atol=1e-7)


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize("real", [True, False])
def test_draws_follow_the_exact_probabilities(mechanism, real):
    """Secure noise takes no seed, so the level is one that chance never reaches."""
    release = simulated([11, 0], mechanism, epsilon=1.5)
    for true in (1, 9):
        drawn = release._mechanism.release(
            np.full(3000, true), None if real else np.random.default_rng(0)
        )
        seen, due = np.bincount(drawn + 60, minlength=132), 3000 * chances(release, 60)[true]
        often = due > 30
        assert not seen[due == 0].any()
        assert stats.chi2.sf(((seen - due)[often] ** 2 / due[often]).sum(), often.sum()) > 1e-10


def test_real_noise_is_opendps_and_ignores_numpys_seed(monkeypatch):
    def release():
        np.random.seed(0)  # noqa: NPY002
        return iz.privatize([500] * 40, epsilon=0.5)

    assert release().private
    assert release() != release()
    monkeypatch.setitem(sys.modules, "opendp.prelude", None)
    with pytest.raises(iz.InputError, match=r"itemzoo\[privacy\]"):
        release()


@given(st.floats(1e-4, 1000))
def test_opendp_agrees_with_the_stated_epsilon(epsilon):
    dp, release = secure._opendp(), simulated([1, 1], "laplace", epsilon=epsilon)
    space = dp.vector_domain(dp.atom_domain(T="i64")), dp.l1_distance(T="i64")
    assert epsilon * (1 - 1e-12) < dp.m.make_laplace(*space, release._scale).map(2) <= epsilon


def test_a_seed_is_marked_everywhere(tmp_path):
    with pytest.warns(iz.ItemzooWarning, match="NOT PRIVATE"):
        release = iz.privatize([5, 7], epsilon=1, seed=987654321)
    release.save(tmp_path / "r.json")
    text = (tmp_path / "r.json").read_text()
    assert release == iz.privatize([5, 7], epsilon=1, seed=987654321)
    assert all("NOT PRIVATE" in shown for shown in (text, repr(release)))
    assert "987654321" not in text
    assert not iz.Release.load(tmp_path / "r.json").private


@pytest.mark.parametrize(
    ("mechanism", "loss"), [(m, None) for m in MECHANISMS] + [("optimal", "far")]
)
def test_a_file_differs_by_its_noisy_counts_alone(tmp_path, mechanism, loss):
    options = {"delta": 1e-6} if "gaussian" in mechanism else {"loss": LOSSES.get(loss)}
    files = []
    for counts in ({"é": 30, "=b": 0}, {"=b": 30}):
        release = iz.privatize(
            counts, categories=["é", "=b"], epsilon=1, mechanism=mechanism, **options
        )
        release.save(tmp_path / "r.json")
        assert iz.Release.load(tmp_path / "r.json") == release
        files.append(json.loads((tmp_path / "r.json").read_text()) | {"counts": None})
    assert files[0] == files[1]
    assert (files[0]["mechanism"], files[0]["epsilon"]) == (mechanism, 1)
    assert "one person" in files[0]["neighbours"]
    assert "whole release" in files[0]["guarantee"]


SAVED = Path(__file__).parents[1] / "posteriors" / "saved" / "format1-release.json"


def test_a_release_of_format_1_opens():
    release = iz.Release.load(SAVED)
    assert (release.total, release.epsilon, release.cell_epsilon) == (162, 1, 0.5)
    assert release.counts.tolist() == json.loads(SAVED.read_text())["counts"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "x"}, "not a release"),
        ({"format_version": 2}, "Upgrade"),
        ({"epsilon": 0.1}, "do not agree"),
        ({"scale": 0.5}, "do not agree"),
        ({"scale": "2"}, "damaged"),
        ({"counts": [1, 2]}, "a count for each"),
        ({"counts": [-1, 2, 3, 4, 5]}, "cannot give"),
        ({"counts": [1.5, 2, 3, 4, 5]}, "whole number"),
        ({"loss": "custom"}, "damaged"),
        ({"private": "no"}, "true or false"),
    ],
)
def test_a_damaged_release_is_refused(tmp_path, change, message):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(SAVED.read_text()) | change))
    with pytest.raises(iz.InputError, match=message):
        iz.Release.load(tmp_path / "r.json")


def exactly(*counts, **options):
    return iz.privatize(*counts, epsilon=1000, seed=1, **options).counts.to_dict()


@settings(max_examples=40)
@given(st.lists(st.sampled_from(["a b", "NA", 7, None]), min_size=1), st.randoms())
def test_records_and_counts_give_the_declared_table(records, random):
    names = random.sample(["a b", "NA", "7", "none", "unused"], 5)
    labels = ["none" if record is None else str(record) for record in records]
    wanted = {name: labels.count(name) for name in names}
    column = pd.Series(records, dtype=object)
    for source in (records, column, column.astype("category"), column.to_frame()):
        found = exactly(records=source, categories=names, missing="none")
        assert list(found.items()) == list(wanted.items())
    assert exactly(column.value_counts(dropna=False), categories=names, missing="none") == wanted


def test_labelled_counts_are_never_read_by_position():
    counts = pd.Series({"b": 5, "a": 2})
    for source in (counts, counts.to_frame(), counts.to_xarray()):
        assert exactly(source, categories=["a", "b"]) == {"a": 2, "b": 5}
        with pytest.raises(iz.InputError, match="Declare"):
            exactly(source)


def test_binned_records_with_a_gap():
    bins = pd.cut(pd.Series([1, 5, 9, np.nan]), [0, 4, 10])
    found = exactly(records=bins, categories=[*bins.cat.categories, "none"], missing="none")
    assert list(found.values()) == [1, 2, 1]


def test_mcclure_reiter_with_next_to_no_noise():
    assert iz.privatize([1, 0], epsilon=1000, mechanism="mcclure-reiter").counts.tolist() == [1, 0]


def test_truth_values_and_floats_match_their_names():
    assert exactly(records=[True, True], categories=[False, True]) == {"False": 0, "True": 2}
    assert exactly(records=np.array([1.0, 2, 2]), categories=["1", "2"]) == {"1": 1, "2": 2}


AB = {"categories": ["a", "b"]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": [7391, -7392]}, "negative"),
        ({"counts": [7391, 7392.5]}, "fractional"),
        ({"counts": [7391, np.nan]}, "must be a number"),
        ({"counts": np.ma.array([7391, 7392], mask=[0, 1])}, "must be a number"),
        ({"counts": [7391, "7392x"]}, "must be a number"),
        ({"counts": [7391, "7,000"]}, "digits alone"),
        ({"counts": [7391, "7.390"]}, "digits alone"),
        ({"counts": [7391, np.inf]}, "limit"),
        ({"counts": [[7391, 7392]] * 2}, "must be a number"),
        ({"counts": np.full((2, 2), 7391)}, "one column"),
        ({"counts": 7391}, "one column"),
        ({"counts": [7391]}, "from 2"),
        ({"counts": [0, 0]}, "empty"),
        ({"counts": [7391, 7392, 7393], **AB}, "one count for each"),
        ({"counts": {"a": 7391, "b": 7392}}, "Declare the `categories`"),
        ({"counts": {"a": 7391, "7393": 7392}, **AB}, "not among"),
        ({"counts": pd.Series([7391, 7392], ["a", "a"]), **AB}, "more than one count"),
        ({"counts": None, "records": ["a"] * 7391}, "Declare the `categories`"),
        ({"counts": None, "records": ["a"] * 7391 + ["7392"], **AB}, "not among"),
        ({"counts": None, "records": ["a"] * 7391 + [None], **AB}, "missing value"),
        ({"counts": None, "records": ["a"], "missing": "c", **AB}, "`missing` must name"),
        ({"records": ["a"]}, "either `counts` or `records`"),
        ({"categories": ["a", "a"]}, "more than once"),
        *[({"epsilon": bad}, "`epsilon` must be") for bad in (0, -1, np.inf, np.nan, "1", True)],
        ({"epsilon": None}, "either `epsilon`"),
        ({"cell_epsilon": 1}, "either `epsilon`"),
        ({"delta": 0.1}, "Only the Gaussian"),
        *[
            ({"mechanism": "gaussian", "delta": bad}, "needs a `delta`")
            for bad in (None, 0, 1, np.nan)
        ],
        ({"mechanism": "gaussian", "delta": 0.1, "epsilon": None, "cell_epsilon": 1}, "under 1"),
        ({"mechanism": "best"}, "must be one of"),
        ({"mechanism": "laplace", "loss": "l1"}, "Only the optimal"),
        ({"loss": "l3"}, "must be one of"),
        ({"loss": lambda true, released: true - released}, "not negative"),
        ({"loss": lambda true, released: 1.0 * (true == released)}, "must not fall"),
        ({"loss": abs}, "must take a true and a released"),
        ({"counts": [7391] * 3, "loss": LOSSES["l1"]}, "limited to"),
        ({"seed": -1}, "`seed` must be"),
    ],
)
def test_bad_input_is_named_without_a_count(options, message):
    with pytest.raises(iz.InputError, match=message) as raised:
        iz.privatize(**{"counts": [7391, 7392], "epsilon": 1} | options)
    assert not re.search("7,?39", f"{raised.value} {raised.value.__cause__}")


def column_of(tmp_path, text, name="kind"):
    (tmp_path / "data.csv").write_text(text)
    return read_columns(tmp_path / "data.csv", [name], Reader())[0].tolist()


@settings(max_examples=60)
@given(
    st.lists(
        st.sampled_from(["single", "single mom", "a, b", "average", "Total", "", "kind"]),
        min_size=1,
    ),
    st.sampled_from([",", ";", "\t"]),
    st.booleans(),
)
def test_every_record_of_a_file_is_read(tmp_path_factory, records, mark, alone):
    frame = pd.DataFrame({"kind": records})
    text = frame.to_csv(sep=mark, index=not alone, index_label="id")
    assert column_of(tmp_path_factory.mktemp("records"), text, "Kind") == records


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,7391\nb,7392\n", "no column 'kind'"),
        pytest.param("kind\n" + "a\n" * 7390 + '"b\nb\n', "A line cannot", id="quote"),
        pytest.param("kind\n" + "a\n" * 7390 + "b\0\n", "A line holds", id="nul"),
        ("kind,kind\na,7391\n", "more than one column"),
        ("id,kind\n1,a\n2,b,7391\n3,a\n", "more cells than the header"),
        ('id,kind\n"1,a\n2,7391\n3",a\n', "several lines"),
    ],
)
def test_a_bad_file_is_not_quoted(tmp_path, text, message):
    with pytest.raises(iz.InputError, match=message) as raised:
        column_of(tmp_path, text)
    assert "739" not in str(raised.value)

"""Learning and validating a Q-matrix."""

import pickle

import numpy as np
import pandas as pd
import pytest
from structures import Q, mastery_data

import itemzoo as iz
from itemzoo.samplers.qmatrix.starts import matched

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")


def errors(found, q):
    learned = found.q.to_numpy()
    return int((learned[:, matched(learned, q)] != q).sum())


def eight_attributes():
    one = np.eye(8, dtype=int)
    q = np.vstack([one, one, one + np.roll(one, 3, axis=1)])
    return iz.Diagnosis.simulate(q, (0.1, 0.9), rule="dina", persons=800, seed=1), q


@pytest.mark.slow
@pytest.mark.parametrize(("method", "rule"), [("gibbs", "dino"), ("gibbs", "acdm"), ("tlp", "llm")])
def test_the_true_q_and_its_size_are_found(method, rule):
    found = iz.learn_q(mastery_data(rule, 2000), [2, 3, 4], method, seed=1)
    assert found.q.shape == Q.shape
    assert errors(found, Q) == 0
    assert found.criteria["bic"].idxmin() == 3
    assert found.confidence.to_numpy().mean() > 0.95
    # The likelihood that it reports is near that of the model's own fit.
    fit = iz.fit(iz.Diagnosis(mastery_data(rule, 2000), found.q), draws=1).estimate
    spare = fit.attrs["n_parameters"] - found.criteria.loc[3, "n_parameters"]
    assert -0.1 < fit.attrs["loglik"] - found.criteria.loc[3, "loglik"] < 5 + spare


def test_profiles_need_not_be_listed_and_cores_do_not_matter():
    frame, q = eight_attributes()
    one, two = (iz.learn_q(frame, 8, seed=1, cores=cores, starts=2) for cores in (1, 2))
    assert errors(one, q) == 0
    pd.testing.assert_frame_equal(one.confidence, two.confidence, check_exact=True)
    spoilt = q.copy()
    spoilt[[8, 20]] = q[[17, 4]]
    np.testing.assert_array_equal(iz.validate_q(frame, spoilt, bootstrap=0, seed=1).q, q)


def test_the_machine_keeps_an_expert_s_names_and_mends_their_q():
    frame = mastery_data("acdm", 2000)
    expert = pd.DataFrame(Q, frame.columns, ["add", "carry", "borrow"])
    expert.loc["item7", "carry"] = 0
    found = iz.learn_q(frame, method="rbm", start=expert, seed=1, folds=2, epochs=100)
    assert (found.q.to_numpy() != Q).mean() < 0.16
    assert ["item7", "carry", 0, 1] in found.changes.iloc[:, :4].values.tolist()


@pytest.mark.parametrize("options", [{}, {"method": "rbm", "penalties": 1, "epochs": 5}])
def test_a_q_that_the_data_do_not_support_says_so_and_can_be_fitted(options):
    frame = iz.Diagnosis.simulate(np.ones((8, 1)), persons=300, seed=1)
    with pytest.warns(iz.ItemzooWarning, match="data support fewer attributes"):
        found = iz.learn_q(frame, 3, seed=1, **options)
    assert found.confidence.min(axis=None) <= 0.5
    assert np.isfinite(iz.fit(iz.Diagnosis(frame, found.q), draws=1).estimate.attrs["loglik"])


def test_validation_mends_wrong_rows_and_leaves_right_ones():
    frame, spoilt = mastery_data("dina"), Q.copy()
    spoilt[[0, 6, 9]] = [[1, 0, 1], [0, 0, 1], [1, 1, 0]]
    found = iz.validate_q(frame, spoilt, bootstrap=4, seed=1)
    np.testing.assert_array_equal(found.q, Q)
    changes = found.changes
    assert changes.groupby("item").size().to_dict() == {"item1": 1, "item7": 3, "item10": 1}
    assert (changes["gain"] > 0).all()
    assert (changes["support"] > 0.5).all()
    assert "item7" in repr(found)
    assert len(iz.plot_q(found).axes[0].patches) == 5
    assert iz.validate_q(frame, Q, bootstrap=0, rule="dina").changes.empty


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((0,), {}, "`attributes` must be a whole number from 1 to 9"),
        ((2.5,), {}, "`attributes` must be"),
        (([],), {}, "`attributes` must be"),
        ((8, "tlp"), {}, "at most 7 attributes"),
        ((None, "rbm"), {}, "no likelihood to choose"),
        ((3, "rbm"), {"rates": [-1]}, "`rates` must be"),
        ((3,), {"epochs": 3}, "no option 'epochs'"),
        ((3,), {"rule": "llm"}, "`rule` must be one of"),
        ((2,), {"start": Q}, "`start` has 3 attributes"),
    ],
)
def test_bad_options_are_refused(arguments, options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.learn_q(mastery_data(persons=100), *arguments, **options)


def test_an_item_that_needs_nothing_is_named():
    frame = mastery_data("dina", 600).assign(item7=np.random.default_rng(0).integers(2, size=600))
    learned, spoilt = iz.learn_q(frame, 3, seed=1), np.vstack([[1, 1, 1], Q[1:]])
    repaired = iz.validate_q(frame, spoilt, bootstrap=0)
    for found in (learned, repaired):
        assert any("'item7' show no link" in note for note in found.notes)
    assert any("want of evidence" in note for note in repaired.notes)
    assert iz.Diagnosis(frame, learned).q.equals(learned.q)


# Only one attribute has an item of its own.
ROWS = "1100 0110 0011 1001 1010 0101 1110 0111 1011 1000 1101 0110"
DENSE = np.array([list(map(int, row)) for row in ROWS.split()])


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["dina", "acdm"])
def test_a_dense_q_is_found_or_its_wrong_entries_are_in_doubt(rule):
    found = iz.learn_q(
        iz.Diagnosis.simulate(DENSE, (0.1, 0.9), rule=rule, persons=2000, seed=1), 4, seed=1
    )
    order = matched(found.q.to_numpy(), DENSE)
    wrong = found.q.to_numpy()[:, order] != DENSE
    assert not (wrong & (found.confidence.to_numpy()[:, order] > 0.95)).any()
    assert not wrong.any() or (rule == "acdm" and found.notes)


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["dina", "dino"])
def test_an_attribute_that_nearly_all_masters_of_another_have_is_found(rule):
    rng, one, above = np.random.default_rng(0), np.eye(5, dtype=int), np.eye(5, k=1, dtype=int)
    q = np.vstack([one, one + above, one + above + above.T])
    latent = 0.75**0.5 * rng.normal(size=(2000, 1)) + 0.5 * rng.normal(size=(2000, 5))
    has = (latent > np.linspace(-0.5, 0.5, 5)).astype(int)
    frame = iz.Diagnosis.simulate(q, (0.1, 0.9), rule=rule, persons=has, seed=1)
    assert errors(iz.learn_q(frame, 5, seed=1), q) == 0


def test_too_few_persons_leave_a_q_unsettled():
    with pytest.warns(iz.ItemzooWarning, match="do not settle"):
        iz.learn_q(mastery_data("acdm", 100), 3, seed=1, starts=3)


def test_a_higher_cut_keeps_more_of_the_given_q():
    frame, spoilt = mastery_data("acdm", 250), Q.copy()
    spoilt[[0, 6]] = [[1, 0, 1], [0, 1, 0]]
    low, high = (iz.validate_q(frame, spoilt, bootstrap=5, cut=cut, seed=1) for cut in (0.1, 0.7))
    assert (low.changes["support"] <= 0.7).any()
    kept = low.changes.query("support > 0.7").reset_index(drop=True)
    pd.testing.assert_frame_equal(high.changes, kept)
    with pytest.raises(iz.InputError, match="needs `bootstrap`"):
        iz.validate_q(frame, Q, bootstrap=0, cut=0.7)
    with pytest.raises(iz.InputError, match="can classify"):
        low.classify()


@pytest.mark.parametrize("size", [3, 8])
def test_the_learner_classifies_as_the_true_model_does(size):
    frame, q = eight_attributes() if size == 8 else (mastery_data("dina"), Q)
    found = pickle.loads(pickle.dumps(iz.learn_q(frame, start=q, seed=1, starts=1)))
    exact = iz.score(
        iz.fit(iz.Diagnosis(frame, q, "dina", profiles="loglinear"), draws=1), plug_in=True
    )
    table, new = found.classify(), found.classify(frame.iloc[5:25, ::-1])
    assert table.index.equals(exact.index)
    assert list(table["attribute"]) == list(exact["attribute"])
    assert np.abs(table["estimate"] - exact["estimate"]).mean() < 0.03
    assert np.abs(new["estimate"] - table["estimate"][5 * size : 25 * size]).mean() < 0.02


def test_the_machine_gives_its_weights_and_classifies_twenty_attributes():
    has, one = np.random.default_rng(0).integers(2, size=(800, 20)), np.eye(20, dtype=int)
    q = np.vstack([one, one, one + np.roll(one, 1, axis=1)])
    frame = iz.Diagnosis.simulate(q, (0.1, 0.9), rule="acdm", persons=has, seed=1)
    found = iz.learn_q(frame, 20, "rbm", seed=1, folds=2)
    table, weights = found.classify(), found.weights
    assert ((weights != 0) == found.q).all(axis=None)
    field = frame.to_numpy() @ weights.to_numpy() + [*weights.attrs["attribute_bias"].values()]
    np.testing.assert_allclose(table["hidden"], 1 / (1 + np.exp(-field.ravel())))
    mastered = table["mastered"].to_numpy().reshape(has.shape)[:, matched(found.q.to_numpy(), q)]
    assert (mastered == has).mean() > 0.88


def test_a_machine_without_a_penalty_runs_and_says_what_that_means():
    with pytest.warns(iz.ItemzooWarning, match="has no penalty"):
        found = iz.learn_q(
            mastery_data(persons=300), 3, "rbm", penalties=0, epochs=20, random_start=True, seed=1
        )
    assert found.q.to_numpy().mean() > 0.8

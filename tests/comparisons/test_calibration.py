"""Studies of calibration: truths from the prior or a function, abilities, estimands and levels."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import itemzoo as iz
from itemzoo.samplers import log_density

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

TRUTH = {
    "slope": [1.5, -1.2, -2, -1.4, 1, -1.6],
    "intercept": [0, 1, -1, 0.5, 0, 0],
    "persons": 600,
}
SPEC = {"model": "logistic", "truth": TRUTH, "methods": ["ml"], "options": {"draws": 300}}
PRIORS = {"slope": "Normal(0, 1.5)", "intercept": "Normal(0, 1)"}


def measure(found, name):
    return found.table[found.table["measure"] == name]


@pytest.mark.parametrize(
    "ability",
    [
        stats.expon(),
        "Exponential(1)",
        pm.Exponential.dist(1),
        lambda rng, shape: rng.exponential(size=shape),
    ],
)
def test_simulate_takes_abilities_from_any_distribution_and_returns_them(ability):
    options = {"persons": 3000, "seed": 1, "ability": ability, "return_ability": True}
    frame, drawn = iz.Logistic.simulate([1e4], [-1e4], **options)
    assert stats.kstest(drawn[:, 0], "expon").pvalue > 0.001
    assert (frame["item1"] == (drawn[:, 0] > 1)).mean() > 0.999
    assert (iz.Logistic.simulate([1e4], [-1e4], **options)[1] == drawn).all()


def test_given_abilities_are_used_and_moved_to_their_groups():
    assert iz.Graded.simulate([1], [[1, -1]], ability=[-30, 30])["item1"].tolist() == [0, 2]
    options = {"group_mean": [0, 40], "group_sd": [1, 2], "return_ability": True}
    frame, drawn = iz.DIF.simulate([1], [0], [0], persons=2, ability=[-30, -5], **options)
    assert (frame["item1"].tolist(), drawn.ravel().tolist()) == ([0, 1], [-30, 30])
    with pytest.raises(iz.InputError, match="3 persons x 1"):
        iz.Logistic.simulate([1], [0], persons=3, ability=[0, 1])


def test_estimands_and_abilities_are_covered_at_each_level(tmp_path):
    """Most slopes are negative, so each fit has the opposite sign."""
    estimands = {
        "hardness": lambda v: -v["intercept"].mean(),
        "squares": lambda v: v["slope"][:2] ** 2,
    }
    spec = SPEC | {"estimands": estimands, "prob": [0.9, 0.5], "variables": ["slope", "ability"]}
    spec["methods"] = {"ml": {"plug_in": True}}
    found = iz.study(spec | {"replications": 25}, tmp_path / "study", cores=1)
    cover = measure(found, "coverage")
    assert cover["variable"].unique().tolist() == ["slope", "ability", "hardness", "squares"]
    error = np.maximum(cover["se"], 0.005)
    assert (abs(cover["value"] - cover["level"]) < 4 * error).all()
    assert found.estimates.query("parameter == 'squares[1]'")["true"].eq(1.2**2).all()
    assert (tmp_path / "study" / "calibration.png").exists()
    with pytest.raises(iz.InputError, match="differs in 'estimands'"):
        iz.study(spec | {"replications": 25, "estimands": {}}, tmp_path / "study", cores=1)


def test_a_function_gives_the_truth_from_the_condition():
    def truth(rng, size):
        return {"slope": np.full(4, size), "intercept": lambda rng: rng.normal(size=4)}

    conditions = {"size": [1.0, 2.0], "persons": [300]}
    found = iz.study(SPEC | {"truth": truth, "conditions": conditions, "replications": 2}, cores=1)
    slopes = found.estimates.query("variable == 'slope'")
    assert (slopes["true"] == slopes["size"]).all()
    assert found.estimates.query("variable == 'intercept'")["true"].nunique() == 16


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"truth": lambda rng: {"slopes": 1}}, "must return a dict"),
        ({"estimands": {"slope": len}}, "name of a variable"),
        ({"estimands": {"x": 1}}, "Python functions"),
        ({"prob": [0.5, 0.5]}, "must all differ"),
        ({"methods": {"ml": {"plug_in": True}}}, "list 'ability'"),
        ({"variables": "ability", "options": {"factors": 2}}, "no true 'ability'"),
    ],
)
def test_bad_specifications_are_refused_before_any_work(change, message):
    with pytest.raises(iz.InputError, match=message):
        iz.study(SPEC | {"replications": 1} | change, cores=1)


def calibrated(replications):
    options = {"priors": PRIORS, "chains": 1, "draws": 200, "tune": 150}
    spec = SPEC | {"truth": TRUTH | {"persons": 100}, "methods": ["nuts"], "options": options}
    spec |= {"from_prior": True, "variables": ["slope", "intercept"], "replications": replications}
    return iz.study(spec, cores=1)


def test_ranks_of_a_study_whose_fits_all_failed_point_to_the_failures(monkeypatch):
    monkeypatch.setattr("itemzoo.comparisons.studies.replication._fitted", lambda *_: 1 / 0)
    with pytest.warns(iz.ItemzooWarning, match="1 fits failed"):
        found = calibrated(1)
    with pytest.raises(iz.InputError, match="see `failures`"):
        found.plot_ranks()


@pytest.mark.slow
def test_nuts_is_calibrated():
    found = calibrated(40)
    true = found.estimates.query("variable == 'slope'")["true"]
    assert stats.kstest(true, stats.norm(0, 1.5).cdf).pvalue > 0.001
    assert not len(found.failures)
    assert found.calibration["p_value"].min() > 0.005
    assert len(found.plot_ranks().axes) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shift", "scale", "sign"), [(0.15, 1, "rank_bias_z"), (0, 0.6, "rank_spread_z")]
)
def test_a_sampler_that_is_biased_on_purpose_is_not(shift, scale, sign, monkeypatch):
    right = log_density.trajectories

    def wrong(*arguments, **options):
        points, stats = right(*arguments, **options)
        return points.mean(axis=1) + shift + scale * (points - points.mean(axis=1)), stats

    monkeypatch.setattr(log_density, "trajectories", wrong)
    row = calibrated(25).calibration.set_index("variable").loc["intercept"]
    assert row["p_value"] < 0.001
    assert abs(row[sign]) > 4

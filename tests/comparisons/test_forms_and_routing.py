"""Forms whose takers differ in ability, and forms that follow from earlier answers."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itemzoo as iz
from itemzoo.zoo.data.screening.routing import routing_of

SLOPE = np.tile([1.0, 1.5, 2.0, 1.3, 1.7], 6)
DIFFICULTY = np.tile(np.linspace(-1, 1, 10), 3) + np.repeat([0, -0.7, 0.7], 10)


def two_modules(route, persons=1500, gap=0.0, seed=0):
    """Ten common items, and then one of two modules. `route` takes the answers and the group."""
    rng = np.random.default_rng(seed)
    group = rng.integers(2, size=persons)
    ability = rng.normal(gap * group)
    frame = iz.Logistic.simulate(SLOPE, -SLOPE * DIFFICULTY, ability=ability, seed=rng)
    module = np.asarray(route(frame.to_numpy()[:, :10], group)) * 1
    return frame.where(
        np.isin(np.arange(30) // 10, [0]) | (np.arange(30) // 10 == 1 + module[:, None])
    ), module


def by_sum(answers, group):
    return answers.sum(axis=1) > 5


def by_group(answers, group):
    return group


def adaptive(persons=1500, items=60, length=12, seed=0):
    """Each next item is one of the five nearest to a running estimate of ability."""
    rng, difficulty = np.random.default_rng(seed), np.linspace(-2, 2, items)
    ability, estimate = rng.normal(size=persons), np.zeros(persons)
    codes, rows = np.full((persons, items), np.nan), np.arange(persons)
    for step in range(length):
        distance = np.where(np.isnan(codes), np.abs(estimate[:, None] - difficulty), np.inf)
        item = np.argsort(distance, axis=1)[rows, rng.integers(5, size=persons)]
        codes[rows, item] = right = rng.random(persons) < expit(1.5 * (ability - difficulty[item]))
        estimate += 3 * (right - expit(1.5 * (estimate - difficulty[item]))) / (2 + step)
    return pd.DataFrame(codes).add_prefix("q")


@pytest.mark.parametrize(
    "route",
    [
        by_sum,
        lambda answers, _: answers @ SLOPE[:10] > 7,
        lambda answers, _: answers[:, :4].sum(axis=1) > 2,
        lambda answers, group: by_sum(answers, group) ^ (np.arange(len(group)) % 10 == 0),
    ],
    ids=["sum", "weighted sum", "some of the common items", "a tenth misrouted"],
)
def test_routing_is_recognised(route):
    assert routing_of(iz.read_responses(two_modules(route)[0])).is_routed


@pytest.mark.parametrize("gap", [0, 0.5, 1, 2])
@pytest.mark.parametrize("persons", [150, 3000])
def test_random_booklets_and_unequal_groups_are_no_routing(gap, persons):
    frame, _ = two_modules(by_group, persons, gap)
    omitted = frame.mask(np.random.default_rng(0).random(frame.shape) < 0.3)
    assert not any(routing_of(iz.read_responses(own)).is_routed for own in (frame, omitted))


@pytest.mark.parametrize("name", ["adm_4000x200", "timss07_booklets", "timss11_austria"])
def test_real_booklets_are_no_routing(name, reference_dir):
    frame = pd.read_csv(reference_dir / "data" / f"{name}.csv").filter(regex=r"^[A-Z]\d")
    assert not routing_of(iz.read_responses(frame)).is_routed


@pytest.mark.parametrize("design", ["two stages", "adaptive"])
def test_a_routed_test_gets_no_advice_to_split_it_and_no_false_misfit(design):
    frame = adaptive() if design == "adaptive" else two_modules(by_sum)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error", iz.ItemzooWarning)
        found = iz.check(iz.fit(iz.Logistic(frame, parameters=1 if design == "adaptive" else 2)))
        assert not found.items["flag"].any()
        assert not found.pairs["flag"].any()
    assert found.overall.empty
    assert found.items["p_value"].isna().all()
    assert "follow from their earlier answers" in found.notes[0]


def test_a_check_with_a_population_takes_draws_and_needs_none():
    frame, group = two_modules(by_group, 600, gap=0.5)
    result = iz.fit(iz.Logistic(frame.assign(group=group), population="group"), seed=1)
    found = iz.check(result, draws=100, seed=3)
    pd.testing.assert_frame_equal(found.items, iz.check(result).items)
    assert found.items["p_value"].notna().all()

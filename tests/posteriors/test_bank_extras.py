"""What a bank keeps beside the items: the coding of answers, and the population."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import itemzoo as iz

LSAT, BFI = iz.datasets.lsat7(), iz.datasets.bfi()[:400]
ITEMS = ["N1", "N2", "N3", "N4"]
NUMBERS = ["estimate", "se"]


@pytest.fixture
def saved(tmp_path):
    def through_a_file(source):
        iz.Bank(source).save(tmp_path / "bank.csv")
        return iz.Bank(tmp_path / "bank.csv")

    return through_a_file


def fitted(build, frame, model=None, **reading):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iz.ItemzooWarning)
        return iz.fit(build(iz.read_responses(frame, **reading), **model or {}), "ml", draws=20)


def assert_same(one, other, atol=1e-4):
    np.testing.assert_allclose(one[NUMBERS], other[NUMBERS], atol=atol)


def raw(wrong, right, gaps=()):
    frame = LSAT.map([wrong, right].__getitem__).astype(object)
    for column, code in zip(frame.columns[::-1], gaps, strict=False):
        frame.loc[frame.index[::7], column] = code
    return frame


@pytest.mark.parametrize(
    ("frame", "reading"),
    [
        (raw(True, False), {"key": [False] * 5}),
        (raw(1, 2, [-9]), {"key": "22222", "missing": -9}),
        (
            raw("=a|b", "(c)", [None, None, 9]),
            {"key": ["(c)"] * 5, "omitted": ["", 9], "not_reached": ""},
        ),
        (raw(70, 10, [11, 20]), {"scores": {0: 70, 1: [10, 11], 2: 20}}),
    ],
)
def test_a_bank_reads_raw_answers_as_its_fit_does(saved, frame, reading):
    result = fitted(iz.ItemModel, frame, **reading)
    expected, bank = iz.score(result, plug_in=True), saved(result)
    assert_same(iz.score(bank, frame[frame.columns[::-1]], plug_in=True), expected)
    assert_same(iz.score(iz.Bank(bank.table), frame[:1], plug_in=True), expected[:1])


def test_a_bank_of_nominal_items_takes_the_raw_options(saved):
    frame = BFI[ITEMS].map(lambda value: "ABCDEF"[int(value) - 1], na_action="ignore").fillna("9")
    result = fitted(iz.Nominal, frame, key="FFFF", omitted=9)
    assert_same(iz.score(saved(result), frame, plug_in=True), iz.score(result, plug_in=True))


def test_a_published_column_called_key_or_omitted_is_no_coding():
    table = pd.DataFrame({"a": 1.0, "b": [-1, 0, 1, 0.5, 2]}, LSAT.columns)
    bank = iz.Bank(table.assign(key=[2, 3, 1, 4, 2], omitted=[1, 0, 1, 3, 0]))
    assert_same(iz.score(bank, LSAT), iz.score(iz.Bank(table), LSAT))


def test_a_linked_forms_bank_keeps_its_population_and_its_reporting_scale(saved):
    first = fitted(iz.Graded, BFI, {"population": "group"}, items=ITEMS[:3], group="gender")
    high = BFI.loc[BFI["N5"] > 3, ITEMS]
    linked = fitted(iz.Graded, high, {"fixed": saved(first)})
    assert linked.estimate["group_mean"].item() > 0.2
    for options in ({}, {"scale": (500, 100)}):
        assert_same(iz.score_table(saved(linked), **options), iz.score_table(linked, **options))
        assert_same(
            iz.score(saved(linked), high, plug_in=True, **options),
            iz.score(linked, plug_in=True, **options),
            0.01,
        )
    # The same answers to the anchors have the same score on the reporting scale of either fit.
    options = {"method": "wle", "scale": (500, 100), "plug_in": True}
    with pytest.warns(iz.ItemzooWarning, match="lack the items 'N4'"):
        later = iz.score(linked, BFI[ITEMS[:3]], **options)
    assert_same(later, iz.score(first, **options), 0.1)


@pytest.mark.parametrize(
    "formula",
    [
        "group",
        "log(age) + year + I(year**2) + C(education)",
        "group * scale(age) + `home town`",
        "group + pca(3)",
    ],
)
@pytest.mark.parametrize("factors", [1, {"N": ITEMS, "A": ["A2", "A3", "A5"]}])
def test_a_bank_keeps_groups_and_covariates(saved, formula, factors):
    rng = np.random.default_rng(0)
    frame = BFI.assign(year=rng.integers(2010, 2016, 400), age=BFI["age"].mask(BFI["A1"] == 6, 999))
    frame["home town"] = rng.choice(["yes", "no", "=x"], 400)
    items = ITEMS if factors == 1 else [*ITEMS, *factors["A"]]
    reading = {"covariates": ["age", "year", "education", "home town"], "missing": {"age": 999}}
    model = {"population": formula, "factors": factors}
    result = fitted(iz.Graded, frame, model, items=items, group="gender", **reading)
    bank, scale = saved(result), {"scale": (0, 2), "plug_in": True}
    expected = iz.score(result, **scale)
    assert_same(iz.score(bank, frame, **scale), expected, 2e-3)
    for row in frame.index[[0, 1, (frame["age"] == 999).argmax()]]:
        assert_same(iz.score(bank, frame.loc[row], **scale), expected.loc[[row]], 2e-3)

    # Without them a person belongs to the whole sample, whose mean and SD the scale has.
    with pytest.warns(iz.ItemzooWarning, match="lack .*wider population"):
        nobody = iz.score(
            bank, frame[items][:2].mask(np.eye(2, 1, dtype=bool).repeat(len(items), 1)), **scale
        )
    np.testing.assert_allclose(nobody[NUMBERS][:1], [[0, 2]], atol=2e-3)
    if formula == "group":
        assert_same(*(iz.score_table(own, group=1) for own in (bank, result)))


def test_a_reporting_scale_starts_from_the_population_of_a_far_bank(saved):
    near = pd.DataFrame({"a": [1, 1.5, 0.8], "b": [-1, 0, -2]}, LSAT.columns[:3])
    far = near.assign(a=near["a"] / 100, b=near["b"] * 100 + 500)

    def t_scores(bank):
        result = iz.fit(iz.Logistic(LSAT, fixed=bank), "ml", seed=1, draws=20)
        options = {"method": "wle", "scale": (50, 10), "plug_in": True}
        return [iz.score(own, LSAT[::99], **options) for own in (result, bank)]

    stated = saved(iz.Bank(far, population=(500, 100)))
    for found, wanted in zip(t_scores(stated), t_scores(iz.Bank(near)), strict=True):
        assert_same(found, wanted, 0.02)
    for bank in (iz.Bank(far), saved(iz.Bank(near).link(far))):
        with pytest.raises(iz.InputError, match="Leave out `scale`"):
            iz.score(bank, LSAT, method="wle", scale=(50, 10))


@pytest.mark.parametrize(("slope", "difficulty"), [(0.3, -1), (1.5, 3.5)])
def test_weak_or_hard_items_keep_a_standard_normal_population(slope, difficulty):
    table = pd.DataFrame({"a": slope, "b": difficulty}, LSAT.columns)
    with pytest.warns(iz.ItemzooWarning, match="states no population"):
        found = iz.score(iz.Bank(table), LSAT[::99])
    assert_same(found, iz.score(iz.Bank(table, population=(0, 1)), LSAT[::99]), 1e-6)


@pytest.mark.parametrize(("origin", "unit"), [(45, 1), (50, 10), (500, 100), (-8, 0.1)])
def test_a_bank_on_any_scale_gives_the_same_scores(saved, origin, unit):
    near = pd.DataFrame({"a": [1, 1.5, 0.8, 1.2, 2], "b": [-1, 0, 1, 0.5, -0.3]}, LSAT.columns)
    far, persons = near.assign(a=near["a"] / unit, b=near["b"] * unit + origin), LSAT[::40]
    scale = {"scale": (origin, unit)}
    for method in ("wle", "ml"):
        found = iz.score(iz.Bank(far), persons, method=method)
        assert_same(found, iz.score(iz.Bank(near), persons, method=method, **scale), unit * 1e-3)
    for tool in (lambda bank: iz.score(bank, persons), iz.score_table, iz.select_items):
        with pytest.raises(iz.InputError, match="states no population"):
            tool(iz.Bank(far))
    for bank in (iz.Bank(far, population=(origin, unit)), iz.Bank(near).link(far)):
        assert_same(
            iz.score(saved(bank), persons), iz.score(iz.Bank(near), persons, **scale), unit * 1e-3
        )
        assert_same(iz.score_table(bank), iz.score_table(iz.Bank(near), **scale), unit * 1e-3)
    prob = expit(near["a"] * -near["b"])
    told = iz.information(iz.Bank(far), origin)["information"].item()
    assert told == pytest.approx((far["a"] ** 2 * prob * (1 - prob)).sum())


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("ability_mean,population,,50", "both ability_mean and ability_sd"),
        (
            "ability_mean,population,,50\nability_sd,population,,0",
            "row 'ability_sd' cannot be used",
        ),
        ("centre,population,,50", "row 'centre' cannot be used"),
    ],
)
def test_a_population_that_is_not_whole_is_refused(tmp_path, rows, message):
    (tmp_path / "bank.csv").write_text(f"item,type,b,value\nq1,,0.5,\nq2,,1.5,\n{rows}\n")
    with pytest.raises(iz.InputError, match=message):
        iz.Bank(tmp_path / "bank.csv")

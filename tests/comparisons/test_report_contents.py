"""What a report says of persons, of weights and of several scales."""

import base64
import io
import re

import numpy as np
import pandas as pd
import pytest
from pairs import Page

import itemzoo as iz
from itemzoo import cli

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

HALVES = {"a": ["item1", "item2", "item3", "item4"], "b": ["item5", "item6", "item7", "item8"]}
MODELS = {
    "rasch": iz.Rasch,
    "logistic": iz.Logistic,
    "diagnosis": lambda data: iz.Diagnosis(data, HALVES, "dina"),
    "dif": iz.DIF,
}


def opened(path):
    """Return a page's text without its pictures, and its exported tables by their files' names."""
    html = path.read_text("utf-8")
    links = re.findall(r'download="(.*?)\.csv" href=".*?base64,(.*?)"', html)
    files = {name: base64.b64decode(content).decode() for name, content in links}
    return re.sub(r'base64,.*?"', "", html), files


def table_in(files, name):
    return pd.read_csv(io.StringIO(files[name]), index_col=0)


@pytest.fixture(scope="module")
def named():
    """Named persons, with perfect, empty, duplicated and aberrant rows, and one with no group."""
    frame = iz.Logistic.simulate([1.5] * 8, np.linspace(-2, 2, 8), persons=240, seed=1) * 1.0
    frame.iloc[:6] = [[1] * 8, [0] * 8, [np.nan] * 8, *[[1, 1, 1, 1, 0, 0, 0, 0]] * 3]
    frame.index = [f"Secret O'Neil ({k})" if k % 2 else f"Secret {k}" for k in range(240)]
    groups = [*np.tile(["x", "y"], 119), "x", None]
    return iz.read_responses(frame.assign(g=groups), group="g", drop_ungrouped=True)


@pytest.mark.parametrize("name", MODELS)
def test_a_report_names_persons_only_if_asked(named, name, tmp_path):
    fit = iz.fit(MODELS[name](named), seed=1, draws=100)
    html, files = opened(iz.report(fit, tmp_path / "a.html"))
    assert "Secret" not in html + "".join(files.values())
    assert max(text.count("\n") for text in files.values()) < 100
    assert "Left out 1 row with no group." in html

    html, files = opened(iz.report(fit, tmp_path / "a.html", persons=True, checks=False))
    assert "Secret 10" in html
    pd.testing.assert_frame_equal(
        table_in(files, "persons-scores").select_dtypes(float).dropna(axis=1, how="all"),
        iz.score(fit).select_dtypes(float).dropna(axis=1, how="all"),
        check_names=False,
    )


def test_the_command_takes_persons(named, tmp_path):
    iz.save(iz.fit(iz.Rasch(named), draws=10), tmp_path / "fit.nc")
    command = ["report", str(tmp_path / "fit.nc"), "--no-checks", "--out", str(tmp_path / "a.html")]
    cli.app([*command, "--persons"], standalone_mode=False)
    assert "Secret 10" in opened(tmp_path / "a.html")[0]


def test_an_item_is_judged_within_its_scale(tmp_path):
    """Over all the items, the short scale's would correlate under 0.1 with the rest."""
    slope = np.array([[2.0, 0]] * 14 + [[0, 1.5]] * 3)
    right = iz.Logistic.simulate(slope, np.zeros(17), persons=600, seed=1)
    scales = {"long": list(right)[:14], "short": list(right)[14:]}
    answers = right.astype(object).replace({1: "A", 0: "B"})
    fit = iz.fit(iz.Logistic(iz.read_responses(answers, key="A" * 17), scales), draws=100, seed=1)
    html, files = opened(iz.report(fit, tmp_path / "a.html"))
    items, options = table_in(files, "items"), table_in(files, "options-of-all-items")
    for name, own in scales.items():
        rest = right[own].rsub(right[own].sum(axis=1), axis=0)
        np.testing.assert_allclose(items.loc[own, "item_rest"], right[own].corrwith(rest))
        assert (items.loc[own, "factor"] == name).all()
        of_the_key = options[options["option"] == "A"].loc[own, "mean_rest"]
        np.testing.assert_allclose(of_the_key, rest[right[own] == 1].mean())
    assert "dropping" not in html


def test_a_dif_fit_shows_the_items_of_its_reference_group(tmp_path):
    """Item 1 is far easier in the reference group, which is the second."""
    frames = [
        iz.Logistic.simulate([1.5] * 8, [shift, *[0] * 7], persons=size, seed=size).assign(g=label)
        for label, shift, size in [("a", -2, 400), ("b", 2, 600)]
    ]
    data = iz.read_responses(pd.concat(frames, ignore_index=True), group="g")
    fit = iz.fit(iz.DIF(data, anchors=list(data.items[1:])), draws=100, seed=1)
    html, files = opened(iz.report(fit, tmp_path / "a.html"))
    table = table_in(files, "conversion-table")
    np.testing.assert_allclose(table["estimate"], iz.score_table(fit, group="b")["estimate"])
    wright = html.partition("Wright map</h3>")[2].partition("From sum scores")[0]
    assert re.findall(r"item\d", wright)[-1] == "item1"
    # A panel is 160 wide and 90 high, with the mean ability in the middle and full marks on top.
    panel = html.partition("curve</h3>")[2].partition("</svg>")[0]
    line = np.array(re.findall(r"([\d.]+),([\d.]+)", panel), float)
    dots = np.array(re.findall(r'cx="(.*?)" cy="(.*?)"', panel), float)
    assert (85 - np.interp(80, *line.T)) / 80 == pytest.approx(0.88, abs=0.05)
    assert np.abs(dots[:, 1] - np.interp(dots[:, 0], *line.T)).mean() < 3


def test_fixed_items_show_the_banks_values(tmp_path):
    frame = iz.Logistic.simulate([1.5] * 6, np.linspace(-1, 1, 6), persons=200, seed=1)
    bank = pd.DataFrame({"a": [1.4, 1.5, 1.6], "b": [0.7, 0.4, 0.1]}, frame.columns[:3])
    result = iz.fit(iz.Logistic(frame, fixed=iz.Bank(bank)), draws=100, seed=1)
    items = table_in(opened(iz.report(result, tmp_path / "a.html"))[1], "items")
    np.testing.assert_allclose(items[["slope", "difficulty"]][:3], bank)


def test_weights_count_as_repeated_rows(tmp_path):
    frame = iz.Logistic.simulate([1.5] * 8, np.linspace(-1, 1, 8), persons=300, seed=1)
    weight = 1 + 3 * (frame.sum(axis=1) > 5)
    weighted = iz.read_responses(frame.assign(w=weight), weights="w", frequency=False)
    repeated = frame.loc[frame.index.repeat(weight)].reset_index(drop=True)
    (one, ours), (other, theirs) = (
        opened(iz.report(iz.fit(iz.Logistic(data), draws=100, seed=1), tmp_path / "a.html"))
        for data in (weighted, repeated)
    )
    assert ours["responses"] == theirs["responses"]
    assert (table_in(ours, "items")["answered"] == 300).all()  # the evidence behind an item's row
    assert Page(one).texts["small"][-5:] == Page(other).texts["small"][-5:]  # the Wright map's
    for name, columns in {
        "items": ["facility", "item_rest", "infit"],
        "reliability": ["estimate"],
        "conversion-table": ["estimate", "share"],
    }.items():
        tables = (table_in(files, name)[columns] for files in (ours, theirs))
        pd.testing.assert_frame_equal(*tables, atol=1e-3)

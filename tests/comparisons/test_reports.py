import base64
import csv
import io
import json
import os
import shutil
import socket
import subprocess

import numpy as np
import pairs
import pytest
from pairs import NAMES, Page

import itemzoo as iz
from itemzoo import cli

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")


@pytest.fixture(scope="module")
def fits():
    frame = iz.Logistic.simulate([0.4, 0.5, 1, 2.5, 3, 3], pairs.INTERCEPT, persons=1500, seed=1)
    frame = frame.set_axis(NAMES, axis=1)
    models = {"=one": iz.Logistic(frame, parameters=1), "<b>$two$": iz.Logistic(frame)}
    return {name: iz.fit(model, seed=1, draws=200) for name, model in models.items()}


@pytest.fixture(scope="module")
def written(fits, tmp_path_factory):
    return iz.report(fits, tmp_path_factory.mktemp("report") / "a.html", title="</title><i>")


def page_of(fits, tmp_path, **options):
    return Page(iz.report(fits, tmp_path / "a.html", **options).read_text("utf-8"))


def exported(page):
    files = [link.partition(",")[2] for link in page.links if link.startswith("data:text/csv")]
    return [list(csv.DictReader(io.StringIO(base64.b64decode(f).decode()))) for f in files]


def test_the_page_has_the_fits_own_figures_and_verdicts(fits, written):
    page, loo = Page(written.read_text("utf-8")), iz.compare(fits)
    assert page.texts["h2"][-3:] == ["Items, by <b>$two$", "Scores, by <b>$two$", "Reproducing"]
    assert page.texts["h1"] == page.texts["title"] == ["</title><i>"]
    wanted = [f"{value:.1f}" for value in (*loo["elpd"], *iz.compare(fits, "waic")["elpd"])]
    wanted += [
        f"{value:.3f}" for value in (*loo["max_pareto_k"], *iz.summary(fits["=one"])["upper"])
    ]
    wanted += [f"{value:.1f}" for value in iz.compare(fits, "bic")["bic"]]
    assert {*wanted, *NAMES} <= set(page.texts["td"])
    assert any("<b>$two$ predicts best" in text for text in page.texts["p"])
    assert any("'=one' does not reproduce" in text for text in page.texts["li"])
    assert not page.tags & {"script", "b", "i"}


def test_exported_tables_keep_names_as_text(fits, written):
    tables = exported(Page(written.read_text("utf-8")))
    cells = [cell for rows in tables for row in rows for pair in row.items() for cell in pair]
    assert {"'=1+1", "'=one"} <= set(cells)
    assert not [cell for cell in cells if cell.startswith("=")]
    own = next(rows for rows in tables if "se" in rows[0])
    assert [float(row["se"]) for row in own] == iz.summary(fits["=one"])["se"].tolist()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_chromium_shows_names_as_text_and_asks_for_nothing(written, tmp_path):
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync dump-dom" + " no-sandbox" * (os.geteuid() == 0)
    log = tmp_path / "network.json"
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), f"--log-net-log={log}"]
    command += ["--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"]

    def opened(path):
        shown = subprocess.run([*command, path.as_uri()], capture_output=True, timeout=120).stdout
        events = [event.get("params", {}) for event in json.loads(log.read_text())["events"]]
        # The browser's own requests, for its updates, come from no page.
        asked = [
            e["url"]
            for e in events
            if "url" in e and "file://" in e.get("network_isolation_key", "")
        ]
        return Page(shown.decode()), asked

    page, asked = opened(written)
    assert "<script>" in page.texts["td"]
    assert "script" not in page.tags
    assert not asked
    with socket.create_server(("127.0.0.1", 0)) as own:  # the log would show a request
        picture = f"http://127.0.0.1:{own.getsockname()[1]}/a.png"
        (tmp_path / "leaky.html").write_text(f'<img src="{picture}">')
        assert opened(tmp_path / "leaky.html")[1] == [picture]


def test_a_doubtful_fit_says_so_first_and_gets_no_r_hat(tmp_path):
    result = iz.fit(iz.Logistic(iz.datasets.lsat7()), draws=10, max_iterations=1)
    page = page_of(result, tmp_path)
    assert "none of its figures should be reported" in page.texts["li"][0]
    assert set(json.loads(result.posterior.attrs["warnings"])) <= set(page.texts["li"])
    assert sum(text.startswith("Left out") for text in page.texts["p"]) == 1
    assert "hat" not in page.texts["th"]


def test_rasch_item_fit_and_units_kept_apart(tmp_path):
    frame = iz.Logistic.simulate([0.05] + [1.5] * 19, np.linspace(-1, 1, 20), persons=150, seed=1)
    fits = {
        "joint": iz.fit(iz.Rasch(frame), draws=100),
        "2PL": iz.fit(iz.Logistic(frame), draws=100),
    }
    page = page_of(fits, tmp_path)
    assert {"Predicting a cell left out", "Predicting a person left out"} <= set(page.texts["h3"])
    assert page.texts["li"][0].startswith("item1: ")
    assert "more erratic" in page.texts["li"][0]


def test_each_grouping_is_checked_on_the_items_that_its_groups_got(tmp_path):
    frame = iz.Logistic.simulate([1.5] * 8, np.linspace(-1, 1, 8), persons=600, seed=1).astype(
        float
    )
    frame.iloc[:300, 0] = np.nan
    groupings = {"halves": np.repeat(["a", "b"], 300), "turns": np.tile(["x", "y"], 300)}
    fits = {name: iz.fit(iz.DIF(frame, group=own), draws=100) for name, own in groupings.items()}
    page = page_of(fits, tmp_path)
    tests = [rows for rows in exported(page) if "rmsea" in rows[0]]
    found = {row["statistic"]: float(row["df"]) for rows in tests for row in rows}
    assert found.pop("M2") == 2 * 36 - 25  # slopes, intercepts, effects and one SD
    assert found == {"M2[a]": 14, "M2[b]": 20, "M2[x]": 20, "M2[y]": 20}
    assert all(f"GROUP_COLUMN_{number}" in page.texts["code"][0] for number in (1, 2))


def test_bad_input_leaves_the_old_page(fits, tmp_path):
    old = iz.report(next(iter(fits.values())), tmp_path / "a.html", checks=False).read_bytes()
    other = iz.fit(iz.Logistic(iz.datasets.lsat7()), draws=10)
    for given, name, message in [
        (fits | {"other": other}, "a.html", "different data"),
        (list(fits.values()), "a.html", "or a dict"),
        ({}, "a.html", "at least one"),
        ("fit.nc", "a.html", "not a result"),
        (fits, "a.nc", "end in .html"),
        (fits, "none/a.html", "Cannot write"),
    ]:
        with pytest.raises(iz.InputError, match=message):
            iz.report(given, tmp_path / name)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [old]


def test_a_report_opens_with_the_wrong_key_and_names_the_right_one(tmp_path, monkeypatch):
    right = iz.Logistic.simulate([1.5] * 12, np.linspace(-1, 1, 12), persons=500, seed=1) == 1
    wrong = np.random.default_rng(0).choice(list("BCD"), right.shape)
    right.mask(right, "A").where(right, wrong).to_csv(tmp_path / "answers.csv", index=False)
    command = f"itemzoo report answers.csv --key {'A' * 6}C{'A' * 5}"
    monkeypatch.chdir(tmp_path)
    cli.app(command.split()[1:], standalone_mode=False)
    html = (tmp_path / "report.html").read_text("utf-8")
    page = Page(html)
    assert page.texts["li"][0].startswith("item7: check the key")
    assert "chose option A" in page.texts["li"][0]
    assert page.texts["h2"][:2] == ["Items", "Scores"]
    assert (html.count("<figure"), html.count('class="flagged"')) == (12, 1)
    assert sum(int(count) for count in page.texts["small"] if count.isdecimal()) == 500
    assert len(next(rows for rows in exported(page) if "sum_score" in rows[0])) == 13


def test_a_warning_about_several_fits_appears_once(fits, tmp_path):
    said = page_of({"a": fits["=one"], "b": fits["=one"]}, tmp_path).texts["li"]
    assert [words[:18] for words in said if "does not reproduce" in words] == ["Each of 'a', 'b' d"]

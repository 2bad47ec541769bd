"""A small model of each kind, and what must work on any saved fit.

Run as a script on a folder of saved fits, this checks them on the other generation of PyMC.
"""

import sys
import warnings
from functools import cache
from html.parser import HTMLParser
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import itemzoo as iz
from itemzoo.zoo.runtime.compat import arviz

NAMES = ["<script>", "=1+1", "$x$ é", "_a, b", "</td>&amp;", "f"]
SLOPE, INTERCEPT = [1.5, 1.2, 1.8, 1.3, 1.6, 1.4], [0, 0.5, -0.5, 1, -1, 0.2]
PLOTTED = ("slope", "difficulty", "profile_probability", "probability")
SECTIONS = ["Data", "Convergence", "Estimates", "LOO and WAIC", "Checks", "Reproducing"]


def models(name):
    """Between them, they take every method of this kind of model."""
    if name == "graded":
        frame = iz.Graded.simulate(SLOPE[:4], [[1, -1]] * 4, persons=120, seed=1)
        return [iz.Graded(frame.set_axis(NAMES[:4], axis=1))]
    if name in ("partial-credit", "nominal", "item-model"):
        frame = iz.PartialCredit.simulate(SLOPE[:4], [[1, -1]] * 4, persons=300, seed=1)
        frame = frame.set_axis(NAMES[:4], axis=1)
        if name == "item-model":
            frame[NAMES[0]] = frame[NAMES[0]].clip(upper=1)
            return [iz.ItemModel(frame, ["3pl", "gpcm", "graded", "nominal"])]
        return [iz.Nominal(frame) if name == "nominal" else iz.PartialCredit(frame, steps="shared")]
    if name == "dif":
        frame = iz.DIF.simulate(SLOPE, INTERCEPT, [0, 0, 0, 0, 0, 1], persons=800, seed=1)
        frame = frame.set_axis([*NAMES, "g"], axis=1).replace({"g": {0: "<b>", 1: "@g"}})
        return [iz.DIF(frame, group="g"), iz.DIF(frame, group="g", anchors=NAMES[:2])]
    if name == "private-table":
        return [iz.PrivateTable(iz.privatize([40, 5, 90], categories=NAMES[:3], epsilon=1, seed=1))]
    frame = iz.Logistic.simulate(SLOPE, INTERCEPT, persons=300, seed=1).set_axis(NAMES, axis=1)
    if name == "diagnosis":
        return [iz.Diagnosis(frame, {"<i>": NAMES[:3], "=b": NAMES[3:]}, "dina")]
    return [iz.Rasch(frame[:60]) if name == "rasch" else iz.Logistic(frame)]


@cache
def fits(name):
    """A fit by each method of this kind of model."""
    found = {}
    for model in models(name):
        for method in [method for method in model.methods if method not in found]:
            is_sampler = method in ("fiducial", "polytope", "nuts")
            options = {"tune": 60, "chains": 2} if is_sampler else {}
            found[method] = iz.fit(model, method, seed=1, draws=120, cores=1, **options)
    return found


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.texts, self.inside = set(), [], {}, None
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.inside = tag
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        if data.strip():
            self.texts.setdefault(self.inside, []).append(data)


def check_saved(folder):
    """Beside each fit is the summary from before it was saved."""
    az, fits = arviz(), {}
    for path in sorted(folder.glob("*.nc")):
        result = fits[path.stem] = iz.load(path)
        table, before = iz.summary(result), pd.read_csv(path.with_suffix(".csv"), index_col=0)
        assert list(table.index) == list(before.index)
        for column in ("estimate", "se", "lower", "upper"):
            assert np.allclose(table[column], before[column], rtol=1e-6, equal_nan=True)
        name = next(name for name in PLOTTED if name in result.posterior)
        assert len(az.summary(result, var_names=[name])) == result.posterior[name][0, 0].size
        for plot in (az.plot_trace, az.plot_forest):
            assert plot(result, var_names=[name]) is not None
        plt.close("all")
    page = Page(iz.report(fits, folder / "report.html").read_text("utf-8"))
    assert [name for name in page.texts["h2"] if name in SECTIONS] == SECTIONS
    assert "<script>" in page.texts["td"]
    assert not page.tags & {"script", "b", "i"}
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert not [text for text in page.texts["p"] if text.startswith("Left out")]
    assert all(f"Estimates of {name}" in " ".join(page.texts["summary"]) for name in fits)
    if "probability" not in result.posterior:
        for ic in ("loo", "waic"):
            assert np.isfinite(iz.compare(fits, ic)["elpd"]).sum() == len(fits)
    return page


if __name__ == "__main__":
    plt.switch_backend("agg")
    warnings.simplefilter("ignore")
    check_saved(Path(sys.argv[1]))

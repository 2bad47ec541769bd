"""The registry: which methods fit which models, and what a refusal says."""

from importlib import import_module

import numpy as np
import pytest

import itemzoo as iz
from itemzoo.zoo.models.methods import METHODS, Feature, Method

LSAT = iz.datasets.lsat7()


def test_every_module_of_the_registry_can_run():
    for method in METHODS.values():
        for module in method.modules.values():
            assert callable(import_module(f"itemzoo.samplers.{module}").run)


@pytest.mark.parametrize(
    ("one", "other", "methods"),
    [
        ("graded", "2pl", ("gvem", "fiducial", "polytope")),
        ("gpcm", "2pl", ("gvem",)),
        ("pcm", "1pl", ("gvem",)),
        ("3pl", "3pl", ("gvem",)),
        ("1pl", "2pl", ()),
        ("3pl", "4pl", ()),
        ("rsm", "rsm", ()),
        ("nominal", "nominal", ()),
    ],
)
def test_the_types_of_item_decide_the_methods(one, other, methods):
    assert iz.ItemModel(LSAT, [one] * 3 + [other] * 2).methods == ("ml", "nuts", *methods)


def test_a_new_method_needs_only_its_row(monkeypatch):
    monkeypatch.setitem(METHODS, "again", Method("tests", {"items": "ml"}, Feature.EQUAL_SLOPES))
    model = iz.Logistic(LSAT, parameters=1)
    again, first = (iz.fit(model, method, seed=1, draws=10) for method in ("again", "ml"))
    assert np.array_equal(again.estimate["slope"], first.estimate["slope"])
    with pytest.raises(iz.InputError, match="'again' cannot fit this model of '3pl' items"):
        iz.fit(iz.Logistic(LSAT, parameters=3), "again")


def test_a_method_of_another_model_is_refused_by_name():
    with pytest.raises(iz.InputError, match=r"'jml' is for Rasch, not Logistic\. Use 'ml' or"):
        iz.fit(iz.Logistic(LSAT), "jml")
    frame = iz.Logistic.simulate(np.ones(30), np.zeros(30), persons=60, seed=1)
    with pytest.raises(iz.InputError, match=r"fit Logistic\(data, parameters=1\). Use 'cml'"):
        iz.fit(iz.Rasch(frame), "ml")

"""Every model, by every method: fit, save, load, summary, ArviZ, report and compare."""

import os
import subprocess

import numpy as np
import pairs
import pytest
import released

import itemzoo as iz
from itemzoo.posteriors.format import model_of
from itemzoo.zoo.models.catalog import MODELS
from itemzoo.zoo.runtime.compat import make_result, result_groups


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize("name", MODELS)
def test_every_method(name, tmp_path):
    """With ITEMZOO_OTHER_PYTHON, the files are read by the other generation of PyMC."""
    fits, model = pairs.fits(name), pairs.models(name)[-1]
    for method, result in fits.items():
        iz.save(result, tmp_path / f"{method}.nc")
        iz.summary(result).to_csv(tmp_path / f"{method}.csv")
    if other := os.environ.get("ITEMZOO_OTHER_PYTHON"):
        subprocess.run([other, pairs.__file__, tmp_path], check=True)
    else:
        pairs.check_saved(tmp_path)

    # The page's own recipe gives the same fits again.
    (code,) = pairs.Page((tmp_path / "report.html").read_text("utf-8")).texts["code"]
    names = {"FILE": tmp_path / "data", "GROUP_COLUMN": "g"}
    if name == "private-table":
        model.data.save(names["FILE"])
    else:
        frame = model.data.to_frame()
        (frame.assign(g=model.data.groups) if name == "dif" else frame).to_csv(
            names["FILE"], index=False
        )
    exec(code.rpartition("\n")[0], names)
    for method, result in fits.items():
        again = iz.summary(names["fits"][method])["estimate"]
        assert np.allclose(again, iz.summary(result)["estimate"], equal_nan=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize("name", released.MODELS)
def test_every_method_gives_its_released_numbers(name):
    for method, result in pairs.fits(name).items():
        if (name, method) == ("dif", "nuts"):  # that release shifted its draws by ML1
            groups = result_groups(result)
            result = make_result(groups | {"posterior": iz.ml1(model_of(groups), result)})
        if f"{name} {method}" not in released.NEWER_PAIRS:
            released.assert_unchanged(f"{name} {method}", result)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")
@pytest.mark.parametrize("name", released.STRUCTURES)
def test_other_structures_give_their_released_numbers(name):
    released.assert_unchanged(name, released.fit_of(name))

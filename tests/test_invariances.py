"""What must not change a result, for every model and every tool that follows a fit."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from invariances import CASES, ITEMS, SCALE, TOOLS, numbers, scale_of

import itemzoo as iz

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

QUICK = ("1pl, keyed", "groups and a covariate")


def cases(wanted=lambda case: True):
    marked = (
        pytest.param(name, marks=() if name in QUICK else pytest.mark.slow)
        for name, case in CASES.items()
        if wanted(case)
    )
    return pytest.mark.parametrize("name", list(marked))


def has_reference(case):
    is_grouped = "group" in case.model.get("population", "") or case.build is iz.DIF
    # Among three groups, the effects that a shift makes sparse are those against the reference.
    return is_grouped and case.build is not iz.Diagnosis and case.method != "robust"


def tables_of(result, names=TOOLS):
    """Return each tool's table, or its refusal."""
    found = {}
    for name in names:
        try:
            found[name] = TOOLS[name].run(result)
        except iz.InputError as error:
            found[name] = error
    return found


@cache
def plain(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", iz.ItemzooWarning)
        result = CASES[name].fit(CASES[name].frame)
        return result, tables_of(result)


def assert_same(found, expected, refused, with_errors=True):
    """Both have a table, or a refusal, for each tool. Just the `refused` tools refuse."""
    errors = {name: own for name, own in found.items() if isinstance(own, iz.InputError)}
    faults = [f"{name}: {errors.get(name)}" for name in errors.keys() ^ (refused & found.keys())]
    for name, tool in ((name, TOOLS[name]) for name in found.keys() - errors.keys()):
        if not (columns := f"{tool.estimates} {tool.errors * with_errors}".strip()):
            continue
        one, other = (numbers(tables[name], columns).dropna() for tables in (found, expected))
        assert len(one), name
        assert one.index.is_unique, name
        is_close = np.isclose(one, other.reindex(one.index), tool.within, tool.within)
        if not is_close.all():
            both = pd.concat([one, other.reindex(one.index)], axis=1)[~is_close]
            faults.append(f"{name}: {len(both)} of {len(one)} differ\n{both.head(4)}")
    assert not faults, "\n".join(faults)


@cases(lambda case: case.method == "ml")
def test_whole_number_weights_equal_repeated_rows(name):
    case, frame = CASES[name], CASES[name].frame
    copies = frame.loc[frame.index.repeat(frame["w"])]
    copies.index += np.where(copies.index.duplicated(), range(len(copies)), "").astype(object)
    same = {"reference": "a"} if has_reference(case) else {}
    same |= {"priors": "none"} if name == "3pl" else {}  # a prior weighs less among more rows
    weighted = case.fit(frame, {"weights": "w", "frequency": False}, **same)
    tools = [tool for tool in TOOLS if TOOLS[tool].estimates]
    found, expected = tables_of(weighted, tools), tables_of(case.fit(copies, **same), tools)
    assert_same(found, expected, {*case.refused.split()}, with_errors=False)


@cases(lambda case: case.method not in ("ml", "robust"))
def test_weights_that_would_be_ignored_are_refused(name):
    with pytest.raises(iz.InputError, match="weights"):
        CASES[name].fit(CASES[name].frame, {"weights": "w", "frequency": False})


@cases()
def test_rows_and_columns_in_any_order(name):
    case = CASES[name]
    shuffled = case.frame.sample(frac=1, random_state=0).sample(frac=1, axis=1, random_state=0)
    assert_same(tables_of(case.fit(shuffled)), plain(name)[1], {*case.refused.split()})


@cases()
def test_one_person_alone_is_scored_as_in_the_file(name, tmp_path):
    case, result = CASES[name], plain(name)[0]
    iz.save(result, tmp_path / "fit.nc")
    sources = [(result, {}), (iz.load(tmp_path / "fit.nc"), {})]
    sources += [(result, {"plug_in": True})] * ("score_plug_in" not in case.refused)
    if "bank" not in case.refused:
        iz.Bank(result).save(tmp_path / "bank.csv")
        sources.append((iz.Bank(tmp_path / "bank.csv"), {"method": "eap", "plug_in": True}))
    # The lowest and the highest answers tempt a reader to guess at the coding.
    frame = case.frame[case.frame["g"] == "a"] if case.build is iz.DIF else case.frame
    total = frame[ITEMS].astype(float).abs().sum(axis=1)
    for source, options in sources:
        expected = iz.score(result, **options, **scale_of(result))
        for person in (total.idxmin(), total.idxmax(), frame.index[0]):
            frame.loc[[person], frame.columns[::-1]].to_csv(tmp_path / "person.csv")
            for data in (frame.loc[person], tmp_path / "person.csv"):
                found = iz.score(source, data, **options, **scale_of(result))
                pd.testing.assert_series_equal(
                    *(numbers(own, "estimate se") for own in (found, expected.loc[[person]])),
                    atol=2e-3,
                    # Under Rasch, a fitted person's own answers also tell of the difficulties.
                    rtol=0.01 if case.build is iz.Rasch else 0,
                    check_index_type=False,
                )


SCALE_FREE = [name for name, tool in TOOLS.items() if tool.is_scale_free]


@cases(lambda case: "x" in case.model.get("population", ""))
@pytest.mark.parametrize(("origin", "unit"), [(60, 10), (2010, 0.5)])
def test_a_covariates_origin_and_unit(name, origin, unit):
    case = CASES[name]
    result = case.fit(case.frame.assign(x=case.frame["x"] * unit + origin))
    assert_same(tables_of(result, SCALE_FREE), plain(name)[1], {*case.refused.split()})
    errors = (iz.score(own)["se"] for own in (result, plain(name)[0]))
    np.testing.assert_allclose(*errors, rtol=0.03)


@cases(has_reference)
def test_another_reference_group(name):
    case = CASES[name]
    result = case.fit(case.frame, reference="c")
    assert result.estimate.attrs["loglik"] == pytest.approx(plain(name)[0].estimate.attrs["loglik"])
    assert_same(tables_of(result, SCALE_FREE), plain(name)[1], {*case.refused.split()})
    if "fixed" not in case.model:
        moved = iz.score(result, plug_in=True)["estimate"]
        assert not np.allclose(
            moved, iz.score(result, plug_in=True, **SCALE)["estimate"], atol=0.01
        )

"""Banks in the layouts that people publish."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from scipy.special import expit, softmax

import itemzoo as iz

ABILITY = np.array([-1.0, 0.5, 2.0])


def probabilities(bank):
    """Each item's categories x abilities, by the bank."""
    table = bank._table
    curves = table.mixed_types().curves(table.values, table.values["slope"])
    return curves.probabilities(curves.slope * ABILITY)[table.possible]


def by_formula(kind, a, b, c=0.0, u=1.0):
    logit = a * (ABILITY - np.array(b)[:, None])
    if kind == "gpcm":
        return softmax(np.cumsum(np.r_[np.zeros((1, 3)), logit], axis=0), axis=0)
    return -np.diff(np.r_[np.ones((1, 3)), c + (u - c) * expit(logit), np.zeros((1, 3))], axis=0)


def numbered(name, values, first=1):
    return {name.format(k): value for k, value in enumerate(values, first)}


def with_errors(row):
    return {key: x for name, own in row.items() for key, x in ((name, own), (f"SE {name}", 0.031))}


def timss(a, b, c, u):
    steps = numbered("Step {0} (dj{0})", b.mean() - b) if len(b) > 1 else {"Guessing (cj)": c}
    return with_errors({"Slope (aj)": a, "Location (bj)": b.mean()} | steps)


def naep(a, b, c, u):
    steps = numbered("d{}", b.mean() - b) if len(b) > 1 else {"c": c}
    return {"a": a / 1.7, "b": b.mean(), "D": 1.7} | steps


def mirt_gpcm(a, b, c, u):
    if len(b) == 1:
        return {"a1": a, "d": -a * b[0], "g": c, "u": u}
    sums = numbered("d{}", np.r_[0, np.cumsum(-a * b)], 0)
    return {"a1": a} | numbered("ak{}", range(len(b) + 1), 0) | sums


def mirt_graded(a, b, c, u):
    return {"a1": a} | numbered("d{}", -a * b) if len(b) > 1 else mirt_gpcm(a, b, c, u)


def promis(a, b, c, u):
    return {"item_model": "GR", "a": a} | numbered("cb{}", b) | {"NCAT": len(b) + 1}


def irtpro(a, b, c, u):
    return {"a": a, "s.e.": 0.11, "c": -a * b[0], "s.e..1": 0.12, "b": b[0], "s.e..2": 0.13}


def about(location, step, sign=1):
    return lambda a, b, c, u: {location: b.mean()} | numbered(step, b - sign * b.mean())


# The formula of items with several steps; which of a, c and u vary; and an item's row.
LAYOUTS = {
    "timss": ("gpcm", "ac", timss),
    "naep": ("gpcm", "ac", naep),
    "mirt gpcm": ("gpcm", "acu", mirt_gpcm),
    "mirt graded": ("graded", "acu", mirt_graded),
    "mirt irt": (None, "acu", lambda a, b, c, u: {"a": a, "b": b[0], "g": c, "u": u}),
    "catR": (None, "acu", lambda a, b, c, u: {"a": a, "b": b[0], "c": c, "d": u}),
    "catR gpcm": ("gpcm", "a", lambda a, b, c, u: {"alphaj": a} | numbered("deltaj{}", b)),
    "catR graded": ("graded", "a", lambda a, b, c, u: {"alphaj": a} | numbered("betaj{}", b)),
    "ltm": (None, "ac", lambda a, b, c, u: {"Gussng": c, "Dffclt": b[0], "Dscrmn": a}),
    "ltm graded": ("graded", "a", lambda a, b, c, u: numbered("Extrmt{}", b) | {"Dscrmn": a}),
    "ltm gpcm": ("gpcm", "a", lambda a, b, c, u: numbered("Catgr.{}", b) | {"Dscrmn": a}),
    "promis": ("graded", "a", promis),
    "irtpro": (None, "a", irtpro),
    "winsteps": (None, "", lambda a, b, c, u: {"MEASURE": b[0], "IN.MSQ": 0.9, "DISCRIM": 1.3}),
    "rumm": ("gpcm", "", about("Location", "Threshold {}")),
    "eRm": ("gpcm", "", about("Location", "Threshold {}", 0)),
    "tau": ("gpcm", "", about("difficulty", "tau{}")),
    "TAM": ("gpcm", "a", lambda a, *own: {"alpha": a} | about("beta", "tau.Cat{}")(a, *own)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=5)
@given(
    st.lists(st.integers(1, 4), min_size=2, max_size=5),
    st.sampled_from(["first", "last", "index", "none"]),
    st.sampled_from([",", "\t", ";", None]),
    st.integers(0, 2**32),
)
def test_any_bank_in_any_layout_keeps_its_curves(tmp_path_factory, layout, steps, names, sep, seed):
    (kind, varied, row_of), rng, items = LAYOUTS[layout], np.random.default_rng(seed), []
    for count in steps if kind else np.ones_like(steps):
        free = [letter in varied and (count == 1 or letter == "a") for letter in "acu"]
        a, c, u = np.where(free, rng.uniform([0.3, 0, 0.7], [3, 0.4, 1]), [1, 0, 1])
        b = rng.normal(0, 1.5, count)
        items.append((a, np.sort(b) if kind == "graded" else b, c, u))
    source = pd.DataFrame([row_of(*item) for item in items])
    labels = [f"{'item' if names == 'none' else 'q'}{j + 1}" for j in range(len(items))]
    if names == "index":
        source.index = labels
    elif names != "none":
        source.insert(0 if names == "first" else source.shape[1], "name", labels)
    if sep:
        frame, source = source, tmp_path_factory.mktemp("bank") / "bank.csv"
        frame.to_csv(source, sep=sep, decimal="," if sep == ";" else ".", index=names == "index")
    bank = iz.Bank(source)
    wanted = [by_formula(kind if len(item[1]) > 1 else "graded", *item) for item in items]
    np.testing.assert_allclose(probabilities(bank), np.concatenate(wanted), atol=1e-9)
    assert bank.table.index.tolist() == labels


def table_of(text):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")))


@pytest.mark.parametrize(
    ("text", "options", "same"),
    [
        # mirt's partial credit without the columns that are constant, and its two factors
        ("a1,d1,d2 / 2,1,0.5", {"types": "gpcm"}, "type,a,b1,b2 / gpcm,2,-0.5,0.25"),
        ("a1,a2,d / 1,0.5,0.3", {}, "slope_F1,slope_F2,intercept / 1,0.5,0.3"),
        (
            "a1,a2,a3,c1,c2,c3 / -1,0.25,0.75,0.5,0.25,-0.75",
            {},
            "a,intercept1,intercept2,scoring0,scoring1,scoring2 / 1,-0.25,-1.25,-1,0.25,0.75",
        ),
        (
            "a1,ak0,ak1,ak2,d0,d1,d2 / 2,0,1.5,2,0,1,0.5",
            {},
            "a,intercept1,intercept2,scoring0,scoring1,scoring2 / 2,1,0.5,0,1.5,2",
        ),
        # IRTPRO: intercepts that could be guessing, rounded; graded items; a first step of 0
        ("a,c,b / 1.5,0.3,-0.2 / 0.7,0.1,-0.14", {}, "a,intercept / 1.5,0.3 / 0.7,0.1"),
        ("Item,Label,a,c,b / 1,p,2,-1,0.5 / 2,q,1,1,-1", {}, "item,a,b / p,2,0.5 / q,1,-1"),
        ("a,c1,c2 / 2,1,-1", {"types": "graded"}, "type,a,b1,b2 / graded,2,-0.5,0.5"),
        ("a,b,d1,d2,d3 / 2,1,0,0.5,-0.5", {}, "type,a,b1,b2 / gpcm,2,0.5,1.5"),
        # The constant applies once, and to each item as its own
        ("a,b,D / 1,0.5,1.7", {"scale": 1.7}, "a,b / 1.7,0.5"),
        ("a,b,D / 1,0.5,1.7 / 1,0.5,1", {}, "a,b / 1.7,0.5 / 1,0.5"),
        ("a,b,c,d,D / 1,0.5,0.2,0.9,1.7", {}, "a,b,c,u / 1.7,0.5,0.2,0.9"),
        ("item,a,b / ,-,- / p,2,1", {}, "item,a,b / p,2,1"),
        ("a (SE),b (SE),c / 1.2 (0.1),-0.5 (0.2),-", {}, "a,b / 1.2,-0.5"),
        ("ENTRY,MEASURE,COUNT,NAME / 1,0.5,9,p / 2,1.5,8,q", {}, "item,b / p,0.5 / q,1.5"),
        ("item,measure,a,b,se_a,infit / p,Pain,2,1,0.1,0.9", {}, "item,a,b / p,2,1"),
        (
            "POS,CO_ITEM,PAR_A,PAR_B,PAR_C / 1,905,2.5,0.5,0.2",
            {"columns": {"item": "CO_ITEM", "a": "PAR_A", "b": "PAR_B", "c": "PAR_C"}},
            "item,a,b,c / 905,2.5,0.5,0.2",
        ),
        (
            "a,b,step1,step2,r / 2,1,0.5,-0.5,0.3",
            {"columns": {"d": ["step1", "step2"], "unused": "r"}},
            "type,a,b1,b2 / gpcm,2,0.5,1.5",
        ),
        ("aj,bj,cj,dj1 / 2,1,0.2,\u2020 / 1,0,0.1,\u2020", {}, "a,b,c / 2,1,0.2 / 1,0,0.1"),
    ],
)
def test_a_layout_equals_our_own(text, options, same):
    found, wanted = iz.Bank(table_of(text), **options).table, iz.Bank(table_of(same)).table
    pd.testing.assert_frame_equal(found, wanted)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b,guesing / 1,0,0.2", {}, "'guesing' might be a parameter.*`columns`"),
        ("A_,B_,C_ / 1,0,0.2", {"columns": {"a": "A_", "unused": "X"}}, "no such column"),
        ("PA,PB,PC / 1,0,0.2", {"columns": {"a": "PA", "b": "PB"}}, "'PC' might be a parameter"),
        ("PA,PB / 1,0", {"columns": {"PA": "a"}}, "names 'a', but there is no such column"),
        ("a,b,c / 1,-0.2,0.2", {}, "what the bank's 'c' means.*`columns`"),
        ("a,c,b / 1,0.2,-0.2 / 1,0.4,-0.4 / 1,0.1,0.1", {}, "what the bank's 'c' means"),
        ("a,b,d / 1,0,0.2", {}, "what the bank's 'd' means"),
        ("a,b,step1,step2 / 2,1,0.5,-0.5", {}, r"b \+ tau, or .* b - d"),
        ("location,threshold1,threshold2 / 0.5,-0.2,1.1", {}, "list the location as 'unused'"),
        ("a,b,d1,d2 / 2,1,0,0", {}, "steps that are all 0"),
        ("a,b,D / 1,0,1", {"scale": 1.7}, "a D other than `scale`"),
        ("a,cb1,cb2,NCAT / 1,0,1,4", {"types": "graded"}, "NCAT - 1 steps"),
        ("a1,d1,d2 / 1,1,0 / 1,0,1", {}, "whether 'item1' is 'graded' or 'gpcm'"),
        ("a,cb1,cb2 / 1,0,1", {}, "whether 'item1' is 'graded' or 'gpcm'"),
    ],
)
def test_what_is_unclear_is_refused(text, options, message):
    with pytest.raises(iz.InputError, match=message):
        iz.Bank(table_of(text), **options)


def test_a_sheet_with_each_error_beside_its_parameter(tmp_path):
    rows = [["Item", "Slope (aj)", None, "Location (bj)", None], ["p", 1.2, 0.05, -0.5, 0.04]]
    rows.append(["q", 0.8, 0.03, 0.5, 0.06])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        table_of("item,b / p,3 / q,4").to_excel(book, sheet_name="grade 4", index=False)
        pd.DataFrame(rows).to_excel(book, sheet_name="grade 8", index=False, header=False)
    wanted = iz.Bank(table_of("item,a,b / p,1.2,-0.5 / q,0.8,0.5")).table
    pd.testing.assert_frame_equal(iz.Bank(tmp_path / "book.xlsx", sheet="grade 8").table, wanted)


def test_a_bank_replaces_only_a_saved_bank(tmp_path):
    bank, path = iz.Bank(table_of("a,b / 1,0")), tmp_path / "file.csv"
    bank.save(path)
    bank.save(path)
    for text in ("a,b\n1,0\n0,1\n", "item,type,person,response\nq1,mc,p1,1\n"):
        path.write_text(text)
        with pytest.raises(iz.InputError, match="exists and is not a saved bank"):
            bank.save(path)
        assert path.read_text() == text


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Slope (aj)": [1.2, 0.8], "Location (bj)": [0.1, -0.5]}, "Give scale=1.7"),
        ({"a": [1.2, 0.8], "b": [0.1, -0.5], "guess %": [20, 25]}, "'guess %' was not used"),
    ],
)
def test_what_may_change_the_curves_is_not_passed_over(columns, message):
    with pytest.warns(iz.ItemzooWarning, match=message):
        iz.Bank(pd.DataFrame(columns, ["q1", "q2"]))

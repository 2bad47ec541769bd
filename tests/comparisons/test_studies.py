import os
import shutil
import signal
import subprocess
import sys
import threading
import time
import tomllib
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings, strategies as st
from pandas.testing import assert_frame_equal

import itemzoo as iz
from itemzoo.comparisons.studies import replication, specification
from itemzoo.comparisons.studies.measures import _median
from itemzoo.comparisons.studies.values import is_recipe, made

pytestmark = pytest.mark.filterwarnings("ignore::itemzoo.ItemzooWarning")

TOML = """
model = "logistic"
replications = 8
methods = ["ml"]
[truth]
slope = [1, 1.5, 2, 1.2]
intercept = [0, 1, -1, 3]
[conditions]
persons = [20, 400]
[options]
draws = 10
"""
SPEC = tomllib.loads(TOML)


def run(spec=SPEC, out=None, **options):
    return iz.study(spec, out, **{"cores": 1} | options)


def same(one, other):
    for name in ("table", "parameters", "failures", "estimates"):
        assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


@pytest.fixture(scope="module")
def small():
    return run()


def test_measures_are_those_of_the_estimates_and_failures_count(small):
    failed = small.failures["replication"].tolist()
    assert 0 < len(failed) < 7
    assert set(small.failures["persons"]) == {20}
    assert f"{len(failed)} of 16 fits failed" in repr(small)
    assert small.failures["error"][0] in repr(small)
    for persons in (20, 400):
        rows = small.estimates.query(f"persons == {persons} and variable == 'slope'")
        true, estimate, lower, upper = rows.iloc[:, -4:].to_numpy().T.reshape(4, -1, 4)
        assert (true == SPEC["truth"]["slope"]).all()
        covered = np.append(((lower <= true) & (true <= upper)).mean(axis=1), [0] * (8 - len(true)))
        bias, square = (estimate - true).mean(axis=1), ((estimate - true) ** 2).mean(axis=1)
        table = small.table.query(f"persons == {persons}").set_index(["variable", "measure"])
        slope = table.loc["slope", ["value", "se", "replications"]].T

        def mean(values):
            return [values.mean(), values.std(ddof=1) / len(values) ** 0.5, len(values)]

        rmse = square.mean() ** 0.5
        assert slope["bias"].tolist() == pytest.approx(mean(bias))
        assert slope["coverage"].tolist() == pytest.approx(mean(covered))
        assert slope["rmse"].tolist() == pytest.approx(
            [rmse, mean(square)[1] / 2 / rmse, len(true)]
        )
        assert table.loc[("(fit)", "failed"), "value"] == 1 - len(true) / 8
    assert slope["length"].tolist() == pytest.approx(mean((upper - lower).mean(axis=1)))
    assert slope["median_length"].iloc[0] == np.median(np.median(upper - lower, axis=1))
    one = small.parameters.query("persons == 400 and parameter == 'slope[item3, F1]'")
    assert one["value"].iloc[0] == pytest.approx(estimate[:, 2].mean() - 2)


def test_the_error_of_a_median():
    index = pd.MultiIndex.from_product([range(300), range(400)], names=["study", "replication"])
    found = _median(pd.Series(np.random.default_rng(0).normal(size=120_000), index), ["study"])
    assert found["se"].mean() == pytest.approx(np.sqrt(np.pi / 2 / 400), rel=0.05)


THREE = {"slope": [1.5, 1, 2, 1.2] * 2, "intercept": [0, 1, -1, 0.5] * 2, "persons": 6000}
TWO = np.kron(np.diag([1, -1]), [[1.5], [1], [2], [1.2]])
Q = [[1, 0], [0, 1], [1, 1]] * 3
TRUTHS = {
    "reversed": ("logistic", "ml", THREE | {"slope": [-1.5, -1, -2, 1.2] * 2}),
    "correlated": (
        "logistic",
        "ml",
        THREE | {"slope": TWO, "factor_correlation": [[1, 0.5], [0.5, 1]]},
    ),
    "ragged": ("graded", "ml", THREE | {"intercept": [[1, 0, -1], [0.5, np.nan, np.nan]] * 4}),
    "groups": (
        "dif",
        "ml1",
        THREE
        | {
            "slope": [-1.5, -1] * 4,
            "dif": np.outer([0] * 7 + [1], [0, 1, -1]),
            "group_mean": [0, 1, -0.5],
            "group_sd": [1, 1.5, 1],
        },
    ),
    "rasch": (
        "rasch",
        "jml",
        {
            "ability": {"uniform": [1, 2], "shape": 150},
            "difficulty": {"normal": [1, 1], "shape": 150},
        },
    ),
    "dina": (
        "diagnosis",
        "ml",
        {
            "q": Q,
            "rule": "dina",
            "success": [0.1, 0.7],
            "profile_probability": [0.1, 0.2, 0.3, 0.4],
            "persons": 6000,
        },
    ),
    "gdina": ("diagnosis", "ml", {"q": Q, "persons": 6000}),
    "private": (
        "private-table",
        "nuts",
        {"probability": {"b": 0.7, "a": 0.3}, "persons": 900, "epsilon": 1},
    ),
}


@pytest.mark.parametrize("name", TRUTHS)
def test_every_estimate_meets_its_own_true_value(name):
    model, method, truth = TRUTHS[name]
    options = {"draws": 300, "chains": 1}
    found = run(
        {"model": model, "truth": truth, "methods": method, "options": options, "replications": 1}
    )
    rows = found.estimates
    error = (rows["estimate"] - rows["true"]) / ((rows["upper"] - rows["lower"]) / 3.92)
    assert len(rows) > 1
    assert (error.abs() < 4.5).all(), rows[~(error.abs() < 4.5)]
    assert (rows["upper"] - rows["lower"]).median() < 0.8  # or any value would pass
    assert truth.keys() - {"q", "rule", "persons", "epsilon"} <= set(rows["variable"])


def test_a_bound_moves_the_true_rasch_scale_with_the_fits():
    truth = {"ability": np.linspace(-1, 5, 300), "difficulty": np.linspace(-1, 1, 15)}
    methods = {"jml": {}, "bound": {"method": "jml", "bound": 12}}
    table = run({"model": "rasch", "truth": truth, "methods": methods, "replications": 1}).table
    free, bound = table.query("variable == 'difficulty' and measure == 'bias'")["value"]
    assert bound == pytest.approx(free, abs=0.02)


def test_another_q_matrix_is_judged_by_guessing_and_slip():
    profiles = np.random.default_rng(0).integers(2, size=(500, 2)).astype(float)
    spec = {
        "model": "diagnosis",
        "methods": "ml",
        "replications": 1,
        "options": {"q": [[1, 1], *Q[1:]]},
    }
    rows = run(spec | {"truth": {"q": Q, "persons": profiles}}).estimates
    assert set(rows["variable"]) == {"guessing", "slip"}
    assert rows["true"].tolist() == pytest.approx([0.2] * 18)


def test_an_exploratory_fit_is_not_held_to_one_rotation():
    methods = {"one": {"method": "gvem", "factors": 1}, "two": {"method": "gvem", "factors": 2}}
    truth = THREE | {"slope": TWO, "persons": 500}
    spec = {"model": "logistic", "truth": truth, "methods": methods, "replications": 1}
    assert set(run(spec).estimates["variable"]) == {"intercept"}
    with pytest.raises(iz.InputError, match="no true 'slope'"):
        run(spec | {"variables": ["slope"]})


def test_an_unused_category_shifts_no_threshold_unless_data_are_redrawn():
    truth = {"slope": [1.5] * 4, "intercept": [[7.5, 1, -1]] + [[2, 0, -2]] * 3, "persons": 300}
    spec = {
        "model": "graded",
        "truth": truth,
        "methods": "ml",
        "replications": 4,
        "options": {"draws": 10},
    }
    rows = run(spec).estimates.set_index("parameter")
    assert rows.loc["intercept[item1, 1]", "estimate"].isna().any()
    assert (abs(rows.loc["intercept[item1, 2]", "estimate"] - 1) < 0.9).all()
    assert run(spec | {"redraw": True}).estimates["estimate"].notna().all()


def test_a_draw_depends_on_no_other_condition_method_or_count(small):
    spec = SPEC | {"conditions": {"persons": [400]}, "methods": ["gvem", "ml"]}
    part = run(spec, replications=2).estimates.query("method == 'ml'")
    whole = small.estimates.query("persons == 400 and replication < 2")
    assert part.values.tolist() == whole.values.tolist()
    assert not np.isin(
        run(spec | {"seed": 1}, replications=1).estimates["estimate"], whole["estimate"]
    ).any()


def test_a_rerun_resumes_and_refuses_a_change(small, tmp_path, monkeypatch):
    (file := tmp_path / "a.toml").write_text(TOML)
    run(file, out := tmp_path / "out", replications=5)
    (out / "replications" / "001-00002.json").write_text('{"fits": [')
    ran, usual = [], replication._standard
    monkeypatch.setattr(replication, "_standard", lambda *task: ran.append(task[2]) or usual(*task))
    file.write_text(f"# a remark\ntitle = 'new'\n{TOML}")
    with pytest.warns(iz.ItemzooWarning, match="Damaged"):
        same(run(file, out), small)
    assert ran == [2, 5, 5, 6, 6, 7, 7]
    assert pd.read_csv(out / "table.csv")["value"].tolist() == pytest.approx(
        small.table["value"].tolist(), nan_ok=True
    )
    before = {path: path.read_bytes() for path in out.rglob("*.*")}
    for old, new in [
        ("1.2]", "1.21]"),
        ("400", "401"),
        ('"ml"', '"gvem"'),
        ("= 8", "= 9"),
        ("= 10", "= 11"),
    ]:
        file.write_text(TOML.replace(old, new))
        with pytest.raises(iz.InputError, match="specification differs"):
            run(file, out)
    assert before == {path: path.read_bytes() for path in out.rglob("*.*")}
    (out / "study.json").unlink()
    with pytest.raises(iz.InputError, match=r"no study\.json"):
        run(SPEC, out)


def test_a_folder_of_format_1_opens_without_running(tmp_path, monkeypatch):
    saved = Path(__file__).parents[1] / "posteriors" / "saved" / "format1-study"
    monkeypatch.setattr(replication, "_standard", None)
    found = run(SPEC, shutil.copytree(saved, tmp_path / "out"), replications=2)
    assert_frame_equal(found.table, pd.read_csv(saved / "table.csv"), check_dtype=False)


def test_your_own_replication(tmp_path):
    def replicate(number, rng, size):
        if number == 3:
            raise ZeroDivisionError("no luck")
        return pd.DataFrame({"measure": ["=a", "b"], "x": [number * size, 1], "list": [[1], [2]]})

    found = run(
        {"replicate": replicate, "conditions": {"size": {"=big": 10}}, "replications": 5}, tmp_path
    )
    assert found.failures.values.tolist() == [
        ["=big", "replicate", 3, "ZeroDivisionError: no luck"]
    ]
    assert found.table["value"].tolist() == [17.5, 1, 0.2]
    assert "\n'=big,replicate,'=a,x,17.5," in (tmp_path / "table.csv").read_text()
    with pytest.raises(iz.InputError, match="differs in 'replicate'"):
        run(
            {
                "replicate": lambda *_, size: {},
                "conditions": {"size": {"=big": 10}},
                "replications": 5,
            },
            tmp_path,
        )


def test_nothing_that_replicate_returns_is_pooled_or_lost():
    def table(value):
        return run({"replicate": lambda *_: value, "replications": 1})

    assert table(pd.DataFrame({"power": {"a": 0.2, "b": 0.8}})).table["value"].tolist() == [
        0.2,
        0.8,
        0,
    ]
    assert table({"x": xr.DataArray([1, 2]).mean()}).table["value"].tolist() == [1.5, 0]
    assert "not a single value" in repr(table({"x": np.ones(3)}))
    assert "its own 'failed'" in repr(table({"failed": False}))


def test_forms_of_values():
    for block in ([[1, 0.6], [0, 1]], [[1, 0], [0.6, 1]]):
        assert made("factor_correlation", {"repeat": block}, None).tolist() == [[1, 0.6], [0.6, 1]]
    with pytest.raises(iz.InputError, match="triangles"):
        made("factor_correlation", {"repeat": [[1, 0.6], [0.5, 1]]}, None)
    assert not is_recipe({"normal": 0.8, "abnormal": 0.2})
    spec = specification.read(
        SPEC | {"conditions": {"persons": [np.int64(9)], "correlated": [np.False_]}}
    )
    assert list(map(type, spec.conditions[0].labels.values())) == [int, bool]


def test_a_study_in_which_everything_fails_still_has_its_tables(tmp_path):
    with pytest.warns(iz.ItemzooWarning, match="4 fits failed"):
        found = run(SPEC | {"options": {"draws": -1}}, tmp_path, replications=2)
    assert found.table.query("measure == 'failed'")["value"].tolist() == [1, 1]
    assert "`draws` must be" in repr(found)


@pytest.mark.parametrize("name", specification.shipped())
def test_shipped_studies_are_valid(name):
    spec = specification.read(name)
    replication.rehearse(spec)
    assert spec.title


@settings(max_examples=40)
@given(st.integers(1, 9), st.integers(1, 9), st.integers(1, 3), st.integers(1, 3))
def test_a_recipe_is_its_draw_times_the_tiled_block(rows, columns, height, width):
    block = np.arange(height * width).reshape(height, width)
    recipe = {"repeat": block.tolist(), "shape": [rows, columns], "uniform": [1, 2]}
    wanted = (
        np.random.default_rng(1).uniform(1, 2, (rows, columns))
        * np.tile(block, (9, 9))[:rows, :columns]
    )
    assert (made("slope", recipe, np.random.default_rng(1)) == wanted).all()


def test_true_values_are_drawn_in_each_replication_or_once():
    truth = {
        "slope": {"uniform": [1, 2], "shape": 5, "once": True},
        "intercept": {"normal": [0, 1], "shape": 5},
    }
    rows = run(
        SPEC | {"truth": truth, "conditions": {"persons": [300, 400]}}, replications=2
    ).estimates
    assert rows.groupby("variable")["true"].nunique()[["slope", "intercept"]].tolist() == [5, 20]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"replication": 3}, "has no 'replication'"),
        ({"replications": 0}, "`replications` must"),
        ({"model": "2pl"}, "`model` must be one of"),
        ({"methods": []}, "`methods` must"),
        ({"methods": ["mle"]}, "Unknown method 'mle'"),
        ({"methods": ["jml"]}, "Rasch"),
        ({"methods": {"ml": {"tune": 1}}}, "no option 'tune'"),
        ({"methods": {"ml": {"seed": 1}}}, "sets each fit's 'seed'"),
        ({"methods": {"ml": {"parameters": 7}}}, "cannot be declared"),
        ({"truth": {"slopes": [1]}}, "`truth` has no 'slopes'"),
        ({"truth": {"slope": [1, 1, 1]}}, "incomplete.*intercept"),
        ({"truth": {"slope": [1, 1, 1], "intercept": [0, 0]}}, "`slope` must"),
        ({"truth": {"slope": {"uniform": [1, 2]}, "intercept": [0]}}, "needs a `shape`"),
        ({"truth": SPEC["truth"] | {"persons": 5}}, "set both"),
        ({"truth": {"slope": {"unifrom": [1, 2], "shape": 3}}}, "only the keys"),
        ({"truth": {"slope": {"repeat": [1], "once": "false"}}}, "true or false"),
        ({"conditions": {"people": [100]}}, "has no 'people'"),
        ({"conditions": {"persons": []}}, "needs a list"),
        ({"conditions": {"persons": [9, 9]}}, "twice"),
        ({"conditions": {"persons": [9], "size": {"big": {"persons": 99}}}}, "Two conditions"),
        ({"conditions": {"guessing": [[0.1] * 4]}}, "Name the levels"),
        ({"conditions": {"method": ["a"]}}, "names a column"),
        ({"variables": ["slopes"]}, "no true 'slopes'"),
        ({"prob": 95}, "`prob` must"),
        (
            {
                "model": "dif",
                "methods": "ml1",
                "truth": SPEC["truth"] | {"dif": [0] * 4, "group_mean": [1, 0]},
            },
            "reference group",
        ),
    ],
)
def test_a_bad_specification_is_refused_before_any_work(change, message, tmp_path):
    with pytest.raises(iz.InputError, match=message):
        run(SPEC | change, tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_bad_files(tmp_path):
    (tmp_path / "a.toml").write_text("model = graded")
    with pytest.raises(iz.InputError, match=r"not valid TOML.*line 1"):
        run(tmp_path / "a.toml")
    (tmp_path / "a.toml").write_text(f"title = 'Étude'{TOML}", encoding="cp1252")
    with pytest.raises(iz.InputError, match="not UTF-8"):
        specification.read(tmp_path / "a.toml")
    with pytest.raises(iz.InputError, match="'liu-graded'"):
        run("liu")


# Each replication takes long enough that a kill lands midway.
LONG = TOML.replace('"logistic"', '"graded"').replace('["ml"]', "{ml = {}, fiducial = {tune = 20}}")
LONG = LONG.replace("draws = 10", "draws = 60\nchains = 1").replace("[20, 400]", "[20, 200]")


@pytest.fixture(scope="module")
def serial():
    return run(tomllib.loads(LONG))


def wait_for(folder, count):
    deadline = time.monotonic() + 300
    while len(list(folder.glob("replications/0*"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_tables(serial, tmp_path):
    import psutil

    (file := tmp_path / "a.toml").write_text(LONG)
    child = subprocess.Popen(
        [sys.executable, "-m", "itemzoo", "study", file, "--cores", "2"], cwd=tmp_path
    )
    try:
        wait_for(tmp_path / "a-study", 3)
        workers = psutil.Process(child.pid).children()
    finally:
        child.kill()
        child.wait()
    assert not (tmp_path / "a-study" / "table.csv").exists()
    assert len(workers) >= 2
    alive = psutil.wait_procs(workers, 10)[1]
    assert not [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE]
    same(run(file, tmp_path / "a-study", cores=2), serial)


@pytest.mark.slow
def test_dask_gives_the_same_tables_though_a_worker_is_killed(serial, tmp_path):
    from distributed import Client, LocalCluster

    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **loopback) as cluster,
        Client(cluster) as client,
    ):
        victim, saved = min(client.run(os.getpid).values()), []

        def kill():
            wait_for(tmp_path, 3)
            os.kill(victim, signal.SIGKILL)
            saved.extend(tmp_path.glob("replications/0*"))

        (killer := threading.Thread(target=kill)).start()
        found = iz.study(tomllib.loads(LONG), tmp_path, scheduler=cluster.scheduler_address)
        killer.join()
    assert 3 <= len(saved) < 16
    same(found, serial)


@pytest.mark.slow
def test_a_replication_that_kills_its_worker_is_a_failure_and_spares_the_rest(tmp_path):
    def replicate(number, rng):
        if number == 1 or (number == 2 and not (tmp_path / "died").exists()):
            (tmp_path / "died" if number == 2 else tmp_path).touch()
            os._exit(1)
        return {"x": number}

    found = run({"replicate": replicate, "replications": 4}, cores=2)
    assert found.estimates["x"].tolist() == [0, 2, 3]
    assert found.failures["replication"].tolist() == [1]


@pytest.mark.slow
def test_a_replication_that_kills_its_dask_worker_spares_its_neighbours():
    from distributed import LocalCluster

    def replicate(number, rng):
        return os._exit(1) if number == 1 else {"x": number}

    loopback = dict.fromkeys(["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", **loopback) as cluster,
    ):
        found = iz.study(
            {"replicate": replicate, "replications": 4}, scheduler=cluster.scheduler_address
        )
    assert found.estimates["x"].tolist() == [0, 2, 3]
    assert found.failures["replication"].tolist() == [1]


@pytest.mark.slow
def test_a_worker_compiles_each_model_once(monkeypatch):
    from itemzoo.samplers import log_density

    compiled, usual = [], log_density.compile_threadsafe
    monkeypatch.setattr(
        log_density, "compile_threadsafe", lambda *a: compiled.append(1) or usual(*a)
    )
    options = {"draws": 20, "tune": 20, "chains": 1, "priors": {"slope": "Normal(0, 2.125)"}}
    found = run(
        SPEC | {"methods": "nuts", "options": options, "conditions": {"persons": [200, 300]}},
        replications=2,
    )
    assert (len(found.failures), len(compiled)) == (0, 1)


@pytest.mark.parametrize(
    ("model", "more", "variables"),
    [
        ("partial-credit", {}, {"thurstonian"}),
        ("nominal", {"scoring": [[0, 3, 1]] * 5}, {"scoring", "category_slope"}),
        ("item-model", {"types": ["gpcm", "graded", "pcm", "pcm", "gpcm"]}, {"loading"}),
    ],
)
def test_studies_of_the_other_item_types_know_their_true_values(model, more, variables):
    truth = {"slope": [0.8] * 5, "intercept": [[0.5, -0.5]] * 5, "persons": 3000} | more
    found = run({"model": model, "methods": ["ml"], "replications": 1, "truth": truth}).estimates
    assert set(found["variable"]) >= {"slope", "intercept", *variables}
    assert (abs(found["estimate"] - found["true"]) <= found["upper"] - found["lower"] + 1e-9).all()

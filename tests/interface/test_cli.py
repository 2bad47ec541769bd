import csv
import gc
import io
import json
import os
import shlex
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import itemzoo as iz
from itemzoo import arguments, cli, files
from itemzoo.zoo.runtime.compat import first_generation

NAMES = ["=SUM(A1)", "[bold]b, c", "$x_$"]


@pytest.fixture
def run(monkeypatch, capfd, tmp_path):
    """Run a command in this process; return its status, output and remarks."""
    monkeypatch.chdir(tmp_path)
    frame = iz.Graded.simulate([1, 1.5, 2], [[1, -1]] * 3, persons=200, seed=1) + 1
    frame.iloc[0, 0] = -9
    frame.set_axis(NAMES, axis=1).to_csv("data.csv", index=False)

    def command(line, *more):
        monkeypatch.setattr(sys, "argv", ["itemzoo", *line.split(), *more])
        with warnings.catch_warnings(), pytest.raises(SystemExit) as stop:
            cli.main()
        gc.unfreeze()
        return (stop.value.code, *capfd.readouterr())

    return command


FIT = "fit graded data.csv --missing -9 --seed 1"


def test_ml_takes_priors_and_starts_from_a_saved_fit(run):
    line = f"{FIT} --method ml --priors slope=LogNormal(0,0.01)"
    assert run(f"{line} --out first.nc")[0] == 0
    assert run(f"{line} --start first.nc --starts 2 --out second.nc")[0] == 0
    assert abs(iz.load("second.nc").estimate["slope"] - 1).max() < 0.01


def test_fit_summary_and_compare(run):
    status, table, remarks = run(f"{FIT} --method ml --out ml.nc")
    assert status == 0
    assert "from the normal approximation" in table
    assert "r_hat" not in table
    assert "200 persons to 3 items, 1 missing" in remarks
    assert "r_hat" in run(f"{FIT} --draws 100 --chains 2 --cores 1 --bound 10 --out fiducial.nc")[1]
    assert json.loads(iz.load("fiducial.nc").posterior.attrs["options"])["bound"] == 10
    assert run("summary ml.nc")[1] == table
    assert "may not have converged" in run("summary fiducial.nc")[2]

    wanted = iz.summary(iz.load("ml.nc"), ["slope", "loading"], prob=0.9)
    options = "summary ml.nc --var-names slope,loading --prob 0.9 --format"
    rows = json.loads(run(options, "json")[1])
    assert [(row["item"], row["lower"]) for row in rows] == list(
        zip(wanted["item"], wanted["lower"], strict=True)
    )
    rows = list(csv.DictReader(io.StringIO(run(options, "csv")[1])))
    assert [float(row["upper"]) for row in rows] == list(wanted["upper"])
    assert [row["item"] for row in rows[:3]] == ["'=SUM(A1)", *NAMES[1:]]

    ranking = json.loads(run("compare ml.nc fiducial.nc --ic waic --format json")[1])
    assert {row["fit"] for row in ranking} == {"ml", "fiducial"}
    assert ranking[0]["elpd"] >= ranking[1]["elpd"]


def test_reader_options_are_passed_on(run):
    items = '"[bold]b, c",$x_$'
    status, _, remarks = run(
        f"{FIT} --method ml --categories 1,2,3,4 --header 1 --long no",
        "--items",
        items,
        "--items",
        NAMES[0],
    )
    assert status == 0
    assert "'[bold]b, c', '$x_$', '=SUM(A1)': 1 < 2 < 3 < 4" in remarks
    assert "Warning: Nobody chose category" in remarks


@pytest.mark.parametrize(
    ("values", "wanted"),
    [
        (["cauchy"], "cauchy"),
        (["slope=Normal(mu=0, sigma=2)"], {"slope": "Normal(mu=0, sigma=2)"}),
        (None, None),
    ],
)
def test_priors_are_a_name_or_assignments(values, wanted):
    assert arguments.priors_of(values) == wanted


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit graded data.csv", "-9"),
        ("fit graded nothing.csv", "nothing.csv"),
        ("fit ordinal data.csv", "Unknown model"),
        (f"{FIT} --method ml --bound 5", "no option 'bound'"),
        (f"{FIT} --header first", "line number"),
        (f"{FIT} --out no/folder/fit.nc", "Cannot write"),
        (f"{FIT} --out .", "folder"),
        (f"{FIT} --out data.csv", "names the data file"),
        (f"{FIT} --out table.csv", "itemzoo summary FILE.nc --format csv"),
        (f"{FIT} --factors 2 --factor A=all", "not both"),
        (f"{FIT} --factor A", "a new name and its items"),
        (f"{FIT} --factor A=all --factor B=all", "not identified"),
        (f"{FIT} --factors 2 --method ml", "too few items"),
        ("plot fit.nc category --out curves.txt", "must end in"),
        ("plot fit.nc region --out region.png", "needs --x and --y"),
        ("plot fit.nc information --factor F1 --out i.png", "no option --factor"),
        ("summary data.csv", "not a saved result"),
        ("demo --out data.csv", "Cannot make the folder"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(run, line, message):
    status, output, remarks = run(line)
    assert (status, output) == (2, "")
    assert remarks.count("Error: ") == 1
    assert message in remarks.splitlines()[-1]
    assert os.listdir() == ["data.csv"]


def test_score_check_and_plot(run):
    run(f"{FIT} --method ml --draws 200 --out ml.nc")
    rows = list(csv.DictReader(io.StringIO(run("score ml.nc --format csv")[1])))
    wanted = iz.score(iz.load("ml.nc"))["estimate"]
    assert [float(row["estimate"]) for row in rows] == pytest.approx(list(wanted))

    Path("new.csv").write_text('id;$x_$;=SUM(A1);"[bold]b, c"\n=1+1;3;-9;1\n')
    status, output, _ = run("score ml.nc new.csv --person id --missing -9 --plug-in --format csv")
    assert (status, output.splitlines()[1][:9]) == (0, "'=1+1,F1,")
    assert run("score ml.nc new.csv --person id --plug-in --format csv")[1] == output
    Path("new.csv").write_text(Path("new.csv").read_text().replace("-9", "-8"))
    status, _, remarks = run("score ml.nc new.csv --person id")
    assert status == 2
    assert "value -8 on line 2, which is not among the fit's categories" in remarks

    status, output, _ = run("check ml.nc --plot misfit.svg")
    assert (status, output.split()[7]) == (0, "statistic")
    assert "$x_$" in Path("misfit.svg").read_text()
    assert "'=SUM(A1),$x_$,199" in run("check ml.nc --format csv")[1]
    assert len(json.loads(run("check ml.nc --form plain --table sum-scores --format json")[1])) == 7
    region = ["region", "--x", "slope[$x_$, F1]", "--y", "slope[=SUM(A1),F1]"]
    for more in (["category"], ["information", "--items", "$x_$"], region):
        assert run("plot ml.nc --out picture.png", *more)[0] == 0
        assert Path("picture.png").read_bytes().startswith(b"\x89PNG")
        Path("picture.png").unlink()


def test_an_unwritable_path_is_found_before_the_fit(run):
    assert "Responses of" not in run(f"{FIT} --out no/folder/fit.nc")[2]


def python(*arguments, **options):
    return subprocess.run(
        [sys.executable, *arguments], capture_output=True, text=True, check=True, **options
    )


def imported_by(*arguments, **options):
    lines = python("-X", "importtime", "-m", "itemzoo", *arguments, **options).stderr.splitlines()
    return {line.rpartition("|")[2].strip() for line in lines}


def test_help_imports_nothing_heavy():
    modules = imported_by("--help")
    assert "typer" in modules
    assert not modules & {"pymc", "pytensor", "numpy", "pandas"}


def test_ml_imports_neither_pymc_nor_what_other_work_needs(run):
    modules = imported_by(*FIT.split(), "--method", "ml", "--out", "fit.nc")
    assert "pytensor" in modules
    assert not modules & {"pymc", "distributed"}
    assert first_generation() or "dask.base" not in modules  # the older xarray always imports it


def test_the_models_load_without_scipy():
    script = "import sys, itemzoo.zoo.models.catalog; print('scipy' in sys.modules)"
    assert python("-c", script).stdout.strip() == "False"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar(run):
    import pty

    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "itemzoo", *FIT.split(), "--draws", "50", "--chains", "2"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment):
        os.close(terminal)
        shown = b""
        while b"not saved" not in shown:
            shown += os.read(reader, 4096)
    os.close(reader)
    assert b"/600" in shown


@pytest.mark.slow
def test_the_demo_needs_no_compiler_and_prints_no_warning(tmp_path):
    environment = os.environ | {"PATH": str(tmp_path)}
    done = python("-m", "itemzoo", "demo", cwd=tmp_path, env=environment)
    assert [line.split()[:2] for line in done.stderr.splitlines()] == [["Fitting", "by"]] * 3
    assert done.stdout.count("3.1") >= 3  # the slope of N1, by each method
    assert "max_pareto_k" in done.stdout
    folder = tmp_path / "demo-output"
    assert (folder / "intervals.png").read_bytes().startswith(b"\x89PNG")
    for method in ("fiducial", "nuts", "ml"):
        assert iz.load(folder / f"{method}.nc").posterior.attrs["method"] == method


def test_the_structure_that_is_found_can_be_fitted(run):
    slope = [[2, 0]] * 5 + [[0, 2]] * 5
    frame = iz.Logistic.simulate(slope, [0] * 10, persons=600, seed=1)
    frame.rename(columns=dict(zip(frame, NAMES, strict=False))).to_csv("binary.csv", index=False)
    _, table, remarks = run("factors binary.csv --most 3 --format json")
    assert [row["factors"] for row in json.loads(table)] == [1, 2, 3]
    assert "BIC chooses 2" in remarks
    options = "--parameters 3 --priors guessing=none --format csv --plot path.png"
    _, table, remarks = run(f"loadings binary.csv --factors 2 {options}")
    assert list(csv.reader(io.StringIO(table)))[:2] == [
        ["item", "F1", "F2"],
        ["'=SUM(A1)", "1", "0"],
    ]
    assert Path("path.png").stat().st_size > 10_000
    flags = shlex.split(remarks.partition("these flags: ")[2].splitlines()[0])
    options = "--method gvem --bootstrap 4 --draws 5"
    assert run(f"fit logistic binary.csv {options} --out fit.nc", *flags)[0] == 0
    model = json.loads(iz.load("fit.nc").posterior.attrs["model"])
    assert model["factors"]["F1"] == [*NAMES, "item4", "item5"]
    assert (model["parameters"], model["priors"]["guessing"]) == (3, "Beta(1, 1)")
    assert "either --factors or --markers" in run("loadings binary.csv")[2]
    assert "BIC chooses 1" in run("factors data.csv --missing -9")[2]  # of ratings
    assert "Only the logistic model" in run("fit graded binary.csv --parameters 3")[2]


def test_dif_goes_from_a_file_to_flags_and_pictures(run):
    dif = [[0, 0, 0]] * 7 + [[0, 1.5, 0]]
    frame = iz.DIF.simulate([1.5] * 8, [0] * 8, dif, persons=1500, seed=1)
    frame["group"] = frame["group"].map(dict(enumerate(["x", *NAMES[::2]])))
    frame.rename(columns={"group": "land", "item8": "=bad"}).to_csv("dif.csv", index=False)
    options = "--group land --reference x --seed 1 --draws 2000"
    status, tables, remarks = run(
        f"dif dif.csv {options} --out d.nc --plot a.png --plot-groups b.svg"
    )
    assert (status, "statistic" in tables, "rank_without_dif" in tables) == (0, True, True)
    assert "flags 1 of 8 items: '=bad'" in remarks
    assert Path("a.png").stat().st_size * Path("b.svg").stat().st_size
    assert run("dif d.nc")[1] == tables
    rows = list(csv.DictReader(io.StringIO(run("dif d.nc --format csv --fdr 0.01")[1])))
    assert [(r["item"], r["group"]) for r in rows if r["flag"] == "True"] == [
        ("'=bad", "'=SUM(A1)")
    ]
    assert "group_sd[$x_$]" in run(f"fit dif dif.csv {options} --anchors item1,item2")[1]
    for line, message in [
        ("dif dif.csv", "--group"),
        ("dif dif.csv --group land --fdr 5", "--fdr"),
        ("dif d.nc --reference x", "takes no --reference"),
        ("fit logistic dif.csv --reference x", "`population` must have 'group'"),
        ("fit logistic dif.csv --equal-variance", "Only the dif model"),
    ]:
        status, _, remarks = run(line)
        assert (status, message in remarks) == (2, True), remarks


def test_rasch_from_forms_to_ranks_forms_and_cells(run):
    frame = iz.Rasch.simulate([-1, 0, 1] * 80, [-1, 0, 1] * 10, seed=1).rename(
        columns={"item1": "=a,b"}
    )
    frame.iloc[:120, :20].to_csv("X.csv", index=False)
    frame.iloc[120:, 10:].to_csv("Y.csv", index=False)
    status, table, remarks = run("fit rasch X.csv Y.csv --variance diagonal --bound 9 --out r.nc")
    assert (status, "Y - X" in table, "10 common items" in remarks) == (0, True, True)
    result = iz.load("r.nc")
    assert json.loads(result.posterior.attrs["options"])["variance"] == "diagonal"
    terms = "--ability X:0=1 --ability Y:3=-1 --group X=2 --variance full --format json --cell"
    (row,) = json.loads(run(f"linear-form r.nc {terms}", 'Y:3,"=a,b"=0.5')[1])
    weights = {"cells": {("Y:3", "=a,b"): 0.5}, "groups": {"X": 2}, "variance": "full"}
    assert row["se"] == iz.linear_form(result, {"X:0": 1, "Y:3": -1}, **weights)["se"].item()
    rows = json.loads(run("rank r.nc --of difficulty --top 3 --plot r.png --format json")[1])
    assert [row["item"] for row in rows] == iz.rank(result, "difficulty").index[:3].tolist()
    assert Path("r.png").stat().st_size > 1000
    rows = list(csv.DictReader(io.StringIO(run("predict r.nc --persons Y:3 --format csv")[1])))
    assert (len(rows), rows[0]["item"]) == (10, "'=a,b")
    assert "leaves out a cell" in run("compare r.nc --ic waic")[2]
    for line in (
        "linear-form r.nc --ability X:0",
        "fit rasch X.csv --factors 2",
        "check r.nc --form plain",
    ):
        assert run(line)[0] == 2


def test_the_admissions_forms_link_from_one_command(run, reference_dir):
    path = reference_dir / "data" / "adm_4000x200.csv"
    status, table, remarks = run("fit rasch --person person --group form", str(path))
    assert (status, table.count("difficulty["), "Y - X" in table) == (0, 200, True)
    assert "Warning" not in remarks


def test_a_learned_q_matrix_can_be_validated_and_fitted(run):
    q = [[1, 0], [0, 1], [1, 1]] * 3
    frame = iz.Diagnosis.simulate(q, rule="dina", persons=1000, seed=1)
    frame.rename(columns=dict(zip(frame, NAMES, strict=False))).to_csv("binary.csv", index=False)
    status, table, _ = run(
        "qmatrix binary.csv --attributes 1,2,3 --seed 1 --out q.csv --plot q.png"
    )
    assert status == 0
    assert "fewest_items" in table
    assert Path("q.png").read_bytes().startswith(b"\x89PNG")
    assert Path("q.csv").read_text().splitlines()[:2] == ["item,A1,A2", "'=SUM(A1),1,0"]
    _, table, _ = run(
        "qmatrix binary.csv --q q.csv --bootstrap 2 --seed 1 --table changes --format json"
    )
    assert json.loads(table) == []
    status, table, _ = run("fit diagnosis binary.csv --q q.csv --rule dina --out fit.nc")
    assert "slip[=SUM(A1)]" in table
    assert run("score fit.nc binary.csv --format csv")[1].startswith("person,attribute,estimate")
    for line, words in (
        ("fit diagnosis binary.csv", "needs --q"),
        ("fit logistic binary.csv --q q.csv", "Only the diagnosis model"),
        ("fit diagnosis binary.csv --q q.csv --priors flat", "takes --priors"),
        ("fit diagnosis binary.csv --q q.csv --out q.csv", "names the data file"),
        ("qmatrix binary.csv --q q.csv --attributes 2", "no option --attributes"),
        ("qmatrix binary.csv --bootstrap 2", "no option --bootstrap"),
        ("qmatrix binary.csv --attributes two", "takes numbers"),
        ("plot fit.nc category --out c.png", "gives no curves"),
    ):
        status, _, remarks = run(line)
        assert (status, words in remarks) == (2, True), line


def test_private_tables(run):
    Path("people.csv").write_text("kind\n" + "a b\n" * 739 + "=c\n" * 261)
    Path("counts.csv").write_text("kind;n\n=c;261\na b;739\n")
    declared = "--column", "kind", "--categories", "a b,=c,d"
    status, shown, remarks = run("privatize people.csv --epsilon 1 --out one.json", *declared)
    assert status == 0
    assert "private with epsilon = 1" in shown
    line = "privatize counts.csv --counts n --epsilon 1000 --seed 1 --out two.json"
    assert "NOT PRIVATE" in run(line, *declared)[2]
    assert iz.Release.load("two.json").counts.tolist() == [739, 261, 0]
    status, _, remarks = run(line, *declared[:3], "a b,d")
    assert (status, "not among" in remarks, "261" in remarks) == (2, True, False)

    line = "goodness-of-fit one.json two.json --merge-cells x==c,d --format json --simulations 99"
    rows = json.loads(run(f"{line} --seed 1 --null", "x=1/4,a b=3/4")[1])
    options = {"merge_cells": {"x": ["=c", "d"]}, "simulations": 99, "seed": 1}
    wanted = iz.goodness_of_fit(["one.json", "two.json"], [0.75, 0.25], **options)
    assert rows == wanted.reset_index().to_dict("records")
    assert "--null takes" in run(f"{line} --null 1/0,x")[2]

    line = "fit private-table one.json --draws 100 --chains 1 --prior 1 --out fit.nc"
    assert "probability[a b]" in run(line)[1]
    assert "takes no --items" in run(f"{line} --items a")[2]
    assert "Only the private-table" in run(f"{FIT} --prior 1")[2]


@pytest.mark.slow
def test_study_and_report(run):
    truth = "[truth]\nslope = [1, 2, 1.5]\nintercept = [0, 1, -1]\npersons = 300"
    Path("a.toml").write_text(f"model = 'logistic'\nmethods = ['ml']\nreplications = 9\n{truth}")
    status, shown, _ = run("study a.toml --cores 1 --replications 2")
    assert (status, "0 of 2 fits failed" in shown) == (0, True)
    shown = run("study a.toml --replications 2 --format csv")[1]
    assert shown.encode() == Path("a-study/table.csv").read_bytes()
    assert run("study a.toml --replications 2 --table failures --format json")[1].strip() == "[]"
    assert "not both" in run("study a.toml --cores 1 --scheduler x")[2]
    assert "Cannot reach" in run("study a.toml --scheduler nothing://x")[2]

    run(f"{FIT} --method ml --draws 100 --out ml.nc")
    assert run("report ml.nc --title Mine --no-checks")[0] == 0
    assert "<h1>Mine</h1>" in Path("report.html").read_text()
    assert "names the data file" in run("report ml.nc --out ml.nc")[2]


def test_a_fit_never_replaces_another_kind_of_file(run):
    for name in ("other.csv", "other.nc"):
        Path(name).write_text("kept")
        status, _, remarks = run(f"{FIT} --method ml --out {name}")
        assert (status, "Responses of" in remarks, Path(name).read_text()) == (2, False, "kept")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and a limit on files' size")
def test_output_that_is_cut_short_gets_one_message_and_fails(run):
    import resource

    def small_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    run(f"{FIT} --method ml --draws 5 --out ml.nc")
    command = [sys.executable, "-m", "itemzoo", "summary", "ml.nc", "--format", "csv"]
    for path, unbuffered in (("cut.csv", "1"), ("/dev/full", "")):
        options = {"env": os.environ | {"PYTHONUNBUFFERED": unbuffered}, "preexec_fn": small_files}
        with open(path, "w") as output:
            done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, **options)
        assert done.returncode == 1
        assert done.stderr.decode().startswith("Error: Cannot use the output")
        assert done.stderr.count(b"\n") == 1


def test_raw_answers_in_fixed_positions_are_keyed_and_scored(run):
    right = iz.Logistic.simulate([1.5] * 5, [0] * 5, persons=200, seed=1).to_numpy()
    lines = [f"{n:03}7" + "".join("AB"[y] for y in row) for n, row in enumerate(right)]
    Path("raw.dat").write_text("\n".join([*lines, "2007BOBRR"]))
    Path("new.csv").write_text("item1,item2,item3,item4\nB,O,B,R\nB,A,B,A\n")
    flags = "--columns id=1-3,responses=5-9 --key BBBBB --omitted O --not-reached R --exclude item5"
    status, _, remarks = run(f"fit logistic raw.dat {flags} --draws 5 --out fit.nc")
    assert (status, "Warning" in remarks) == (0, False)
    codes = iz.load("fit.nc").observed_data["response"].values
    assert codes.tolist() == [*right[:, :4].tolist(), [1, 0, 1, -1]]
    late, wrong = json.loads(run("score fit.nc new.csv --plug-in --format json")[1])
    assert (late["estimate"], late["answered"]) == (wrong["estimate"], 3)


def test_flags_are_quoted_for_windows():
    words = ["--factor", "F1=a,b c", 'say "x"', "end\\"]
    wanted = ["--factor", '"F1=a,b c"', '"say ""x"""', '"end\\\\"']
    assert list(map(arguments._for_windows, words)) == wanted


def test_partial_credit_nominal_and_mixed_tests(run):
    frame = iz.PartialCredit.simulate([1.2] * 5, [[1, -1]] * 5, persons=400, seed=1)
    frame.assign(item1=frame["item1"] // 2).to_csv("scores.csv", index=False)
    frame.map("BCA".__getitem__).to_csv("letters.csv", index=False)
    for line, row in [
        ("partial-credit scores.csv --slopes equal --steps shared", "location[item2]"),
        ("nominal letters.csv --ends item1=B,A", "category_slope[item5, 2]"),
        ("item-model scores.csv --types 3pl=item1 --types gpcm=item2,item3", "guessing[item1]"),
    ]:
        status, table, remarks = run(f"fit {line} --draws 100 --out fit.nc")
        assert (status, row in table, "Warning" in remarks) == (0, True, False), remarks
        assert run("summary fit.nc")[1] == table
    assert "Only the partial-credit model" in run("fit graded scores.csv --steps shared")[2]
    assert "'gvem' cannot fit" in run("fit nominal letters.csv --method gvem")[2]


def test_surveys_and_banks(run):
    frame = iz.datasets.bfi()[["N1", "N2", "N3", "N4", "gender", "age"]][:600]
    frame = frame.assign(w=1 + frame.index % 3, school=frame.index % 20)
    frame.to_csv("survey.csv", index=False)
    reading = {"items": ["N1", "N2", "N3", "N4"], "weights": "w", "jackknife": "school"}
    flags = "survey.csv --items N1,N2,N3,N4 --weights w --jackknife school --seed 1"

    def table(line):
        status, text, remarks = run(f"{line} --format csv")
        assert status == 0, remarks
        return pd.read_csv(io.StringIO(text), index_col=0).select_dtypes("number").to_numpy(float)

    def same(line, wanted):
        np.testing.assert_allclose(table(line), wanted.select_dtypes("number"), atol=1e-9)

    same(
        f"group-means {flags} --by gender",
        iz.group_means("survey.csv", "gender", seed=1, **reading),
    )
    assert run(f"fit graded {flags} --population age --out fit.nc")[0] == 0
    result = iz.load("fit.nc")
    assert result.posterior["covariate"].values.tolist() == ["age"]
    same("plausible-values fit.nc --draws 3 --seed 1", iz.plausible_values(result, 3, seed=1))
    same(
        "group-means fit.nc --seed 1 --scale 50,10", iz.group_means(result, seed=1, scale=(50, 10))
    )

    assert run("bank fit.nc --out bank.csv")[0] == 0
    same("score bank.csv survey.csv", iz.score(iz.Bank(result), frame))
    assert "new ability = 1.0000 * old" in run("bank bank.csv --link fit.nc --method haebara")[2]
    iz.Bank(result).table[:3].to_csv("three.csv")
    assert run(f"fit graded {flags} --fixed three.csv --out fixed.nc")[0] == 0
    same("check fixed.nc --table drift", iz.check(iz.load("fixed.nc")).drift)
    status, _, remarks = run(f"fit graded {flags} --population", "__import__('os').getcwd()")
    assert (status, "formula" in remarks and "may hold" in remarks) == (2, True), remarks


def test_a_leaderboard_and_a_short_form(run):
    assert run(f"{FIT} --priors hierarchical --out ml.nc")[0] == 0
    result = iz.load("ml.nc")
    assert "slope_sd" in result.estimate

    def table(*line):
        return pd.read_csv(io.StringIO(run(*line, "--format", "csv")[1]))

    assert table("rank ml.nc --top 1")["person"][0] == iz.rank(result).index[0]
    assert table("predict ml.nc")["probability"].sum() == pytest.approx(1)
    pd.DataFrame({"item": NAMES, "topic": ["a", "a", "b"]}).to_csv("topics.csv", index=False)
    form = table("select-items ml.nc 2 --content topics.csv --quota b=0 --quota a=1,2")
    assert list(form["content"]) == ["a", "a"]
    wanted = iz.select_items(result, answers={NAMES[2]: 3})["se"].item()
    assert table("select-items ml.nc --answer", f"{NAMES[2]}=3")["se"][0] == pytest.approx(wanted)


def test_a_diagnosis_study_from_rules_to_classified_persons(run):
    q = pd.DataFrame([[1, 0], [0, 1]] * 3 + [[1, 1]] * 2, [f"i{n}" for n in range(8)], ["a", "b"])
    frame = iz.Diagnosis.simulate(q, (0.1, 0.9), rule=["dina"] * 7 + ["dino"], persons=900, seed=1)
    frame.assign(school=["x", "y"] * 450).to_csv("skills.csv", index=False)
    q.to_csv("q.csv")
    fit = "fit diagnosis skills.csv --q q.csv --group school --draws 10"
    assert run(f"{fit} --out free.nc")[0] == 0
    status, _, remarks = run("rules free.nc")
    assert status == 0
    assert remarks.strip().endswith("--rule dina=i6 --rule dino=i7")
    chosen = remarks.partition("these flags: ")[2]
    status, out, _ = run(f"{fit} {chosen} --population group --hierarchy a,b --out chosen.nc")
    assert status == 0
    assert "profile_probability[y, 11]" in out
    assert "profile_probability[y, 01]" not in out
    assert "profile accuracy" in run("reliability chosen.nc")[1]
    learn = "qmatrix skills.csv --exclude school --attributes 2 --method rbm --format csv --table"
    assert run(f"{learn} mastery")[1].startswith("person,attribute,estimate,hidden,mastered")
    assert run("qmatrix skills.csv --exclude school --table weights")[0] == 2


def test_every_command_takes_a_banks_columns(run):
    iz.datasets.lsat7().set_axis([*"pqrst"], axis=1).to_csv("lsat.csv", index=False)
    table = pd.DataFrame({"item": [*"pqr"], "a": [1.0, 1.1, 1.7], "b": [-1.9, -0.7, -1.1]})
    table.to_csv("ours.csv", index=False)
    table.set_axis(["NO", "PA", "PB"], axis=1).assign(r=0.3).to_csv("theirs.csv", index=False)
    for command, flag in [
        ("bank {}", "--columns"),
        ("bank ours.csv --link {}", "--link-columns"),
        ("information {}", "--bank-columns"),
        ("score {} lsat.csv", "--bank-columns"),
        ("fit logistic lsat.csv --fixed {} --draws 1 --out fit.nc", "--bank-columns"),
    ]:
        assert "`columns`" in run(command.format("theirs.csv"))[2]
        found = run(command.format("theirs.csv"), flag, "item=NO,a=PA,b=PB,unused=r")
        assert found[:2] == (0, run(command.format("ours.csv"))[1])


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("bank fit.nc --out", "mine.csv"),
        ("report fit.nc --out", "mine.html"),
        ("plot fit.nc score --out", "mine.pdf"),
        ("qmatrix data.csv --attributes 2 --out", "mine.csv"),
    ],
)
def test_no_output_replaces_a_file_of_another_kind(run, command, name):
    iz.save(iz.fit(iz.Logistic(iz.datasets.lsat7()), draws=10), "fit.nc")
    for text in ("item,person,correct\nq1,ann,1\nq1,bob,0\n", "item,ann,bob,cy\nq1,1,0,1\n"):
        Path(name).write_text(text)
        status, _, remarks = run(command, name)
        assert (status, Path(name).read_text()) == (2, text)
        assert "so it was not replaced" in remarks


@pytest.mark.parametrize("name", ["a.png", "a.pdf", "a.svg"])
def test_a_plot_replaces_a_plot(tmp_path, name):
    from matplotlib.figure import Figure

    files.save_picture(Figure(), tmp_path / name)
    before = (tmp_path / name).read_bytes()
    files.check_picture(tmp_path / name)
    files.save_picture(Figure((1, 1)), tmp_path / name)
    assert (tmp_path / name).read_bytes() != before

"""Time and peak memory of every tool with its defaults, beside those of its fit.

    python benchmarks/tools.py
    python benchmarks/tools.py --cases persons=100000 factors=3 --tools score check --commands all

Each case changes one thing in the base case. The script prints tables in Markdown, and then what
breaks these rules:

1. A tool takes at most twice its fit's time, or one second; and at most twice its memory.
2. Time never falls as the work grows.
3. Ten times the work takes at most 12 times as long.

Every call runs in a process of its own, forked after the imports and the kernels are loaded, so
this needs Linux. Memory is that whole process's. A command's figures include starting Python.
"""

import argparse
import os
import pickle
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, suppress
from functools import partial
from itertools import pairwise
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

import itemzoo as iz

BASE = {"persons": 1000, "items": 30, "factors": 1, "groups": 1, "type": "2pl"}
CHANGES = {
    "persons": [300, 10_000, 100_000],
    "items": [10, 300, 1999, 10_000],
    "factors": [3, 6],
    "groups": [2, 10],
    "type": ["3pl", "graded", "gpcm", "nominal", "custom"],
}
CASES = {"base": BASE} | {f"{k}={v}": BASE | {k: v} for k in CHANGES for v in CHANGES[k]}
# A command spends a second or two on starting, so by default only some cases run as commands.
COMMAND_CASES = ["base", "persons=100000", "items=300"]
NOISE_SECONDS, NOISE_RATIO = 0.2, 1.3  # shorter times, and smaller falls, break no rule

# Each tool's call on a result, and its command. `predict` and `linear_form` need to be told whom.
TOOLS = {
    "summary": (lambda fit: iz.summary(fit), "summary fit.nc"),
    "score": (lambda fit: iz.score(fit), "score fit.nc"),
    "rank": (lambda fit: iz.rank(fit), "rank fit.nc"),
    "predict": (
        lambda fit: iz.predict(fit, ["p0", "p1"], observed=True),
        "predict fit.nc --persons p0,p1 --observed",
    ),
    "linear_form": (
        lambda fit: iz.linear_form(fit, {"p0": 1, "p1": -1}),
        "linear-form fit.nc --ability p0=1 --ability p1=-1",
    ),
    "reliability": (lambda fit: iz.reliability(fit), "reliability fit.nc"),
    "score_table": (lambda fit: iz.score_table(fit), "score-table fit.nc"),
    "curves": (lambda fit: iz.curves(fit), "curves fit.nc"),
    "information": (lambda fit: iz.information(fit), "information fit.nc"),
    "select_items": (lambda fit: iz.select_items(fit), "select-items fit.nc"),
    "plausible_values": (lambda fit: iz.plausible_values(fit), "plausible-values fit.nc"),
    "group_means": (lambda fit: iz.group_means(fit), "group-means fit.nc"),
    "compare": (lambda fit: iz.compare({"fit": fit}), "compare fit.nc"),
    "check": (lambda fit: repr(iz.check(fit)), "check fit.nc"),
    "person_fit": (lambda fit: iz.check(fit).persons, "check fit.nc --table persons"),
    "report": (lambda fit: iz.report(fit), "report fit.nc"),
    "bank": (lambda fit: iz.Bank(fit), "bank fit.nc"),
    "save": (lambda fit: iz.save(fit, "saved.nc"), None),
}


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    fault: str = ""  # why the call did not finish

    def __str__(self):
        return self.fault or f"{self.seconds:.2f} ({self.megabytes:,.0f})"


def probit(ability, slope, intercept):
    import pytensor.tensor as pt

    z = (intercept + slope * ability) / 2**0.5
    return [pt.log(pt.erfc(z) / 2), pt.log(pt.erfc(-z) / 2)]


def simulated(persons, items, factors, groups, type):
    """Return the responses, the arguments of `ItemModel`, and the same as flags."""
    rng, on = np.random.default_rng(1), np.arange(items) % factors
    slope = rng.uniform(0.8, 2, (items, 1)) * np.eye(factors)[on]
    steps = {"graded": [1.5, 0, -1.5], "gpcm": [1, 0, -1], "nominal": [1, 0, -1]}.get(type, [0])
    group = np.arange(persons) % groups
    root = np.linalg.cholesky(0.4 + 0.6 * np.eye(factors))
    frame = iz.ItemModel.simulate(
        slope,
        rng.normal(0, 0.8, (items, 1)) + steps,
        types={"nominal": "gpcm", "custom": "2pl"}.get(type, type),
        guessing=0.2 if type == "3pl" else None,
        persons=persons,
        ability=rng.normal(size=(persons, factors)) @ root.T + group[:, None] / groups,
        seed=1,
    )
    arguments, flags = {"types": type}, f"--types {type} --person person"
    if type == "custom":  # which has no command
        arguments["types"] = iz.ItemType("probit", probit, {"slope": 1, "intercept": 0})
    if factors > 1:
        arguments["factors"] = {f"F{k}": list(frame.columns[on == k]) for k in range(factors)}
        flags += "".join(f" --factor {k}={','.join(v)}" for k, v in arguments["factors"].items())
    if groups > 1:
        frame, arguments["population"] = frame.assign(group=group), "group"
        flags += " --group group --population group"
    return frame.set_axis([f"p{k}" for k in range(persons)]).rename_axis("person"), arguments, flags


def fitted(frame, arguments):
    data = iz.read_responses(frame, group="group" if "group" in frame else None)
    return iz.fit(iz.ItemModel(data, **arguments), "ml", seed=1)


def in_a_child(work):
    """Return what `work` returns in a forked process, or None if that dies."""
    reader, writer = os.pipe()
    if not (child := os.fork()):
        try:
            with open(writer, "wb") as pipe:
                pickle.dump(work(), pipe)
        except Exception:
            sys.excepthook(*sys.exc_info())
        finally:
            os._exit(0)
    os.close(writer)
    with open(reader, "rb") as pipe:
        answer = pipe.read()
    os.waitpid(child, 0)
    return pickle.loads(answer) if answer else None


def timed(call, options):
    """Return the cost of a call in this process, and its result."""
    clock = time.perf_counter if options.clock else time.process_time
    start = clock()
    try:
        result = call()
    except iz.InputError:
        return Cost(0, 0, "refused"), None
    return Cost(clock() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024), result


def limit_time(seconds):
    resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))


def in_python(case, options):
    warm_up(case, options.tools)
    fit_cost, result = timed(partial(fitted, *simulated(**case)[:2]), options)

    def cost_of(tool):
        limit_time(options.limit)
        return timed(partial(TOOLS[tool][0], result), options)[0]

    failed = Cost(options.limit, 0, "unfinished")
    costs = {tool: in_a_child(partial(cost_of, tool)) or failed for tool in options.tools}
    return {"fit": fit_cost} | costs


def command(line, folder, options):
    start, words = time.perf_counter(), [sys.executable, "-m", "itemzoo", *line.split()]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    limit = None if line.startswith("fit") else partial(limit_time, options.limit)
    process = subprocess.Popen(words, cwd=folder, preexec_fn=limit, **quiet)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - start if options.clock else usage.ru_utime + usage.ru_stime
    process.returncode = os.waitstatus_to_exitcode(status)
    fault = {0: "", 2: "refused"}.get(process.returncode, "unfinished")
    return Cost(seconds, usage.ru_maxrss / 1024, fault)


def as_commands(case, options, launcher):
    """A small process starts them, as a child's peak memory begins at its parent's."""

    def written():
        frame, _, flags = simulated(**case)
        frame.to_csv("data.csv")
        return flags

    lines = {"fit": f"fit item-model data.csv {in_a_child(written)} --method ml --out fit.nc"}
    lines |= {tool: TOOLS[tool][1] for tool in options.tools if TOOLS[tool][1]}
    run = partial(command, folder=os.getcwd(), options=options)
    return dict(zip(lines, launcher.map(run, lines.values()), strict=True))


def warm_up(case, tools):
    """Run a small case of the same kind, so that no time goes to imports or loading kernels."""
    is_long = case["items"] > 300
    small = {"persons": 60, "items": 2100} if is_long else {"persons": 150, "items": 12}
    small |= {"factors": min(case["factors"], 4), "groups": min(case["groups"], 2)}
    result = fitted(*simulated(**case | small)[:2])
    for tool in tools if is_long or case is BASE or case["factors"] > 1 else ():
        with suppress(iz.InputError):
            TOOLS[tool][0](result)


def markdown(costs):
    tools = next(iter(costs.values()))
    rows = [["Case", *tools], ["---"] * (1 + len(tools))]
    rows += [[case, *map(str, by_tool.values())] for case, by_tool in costs.items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def misses(costs):
    for case, by_tool in costs.items():
        fit = by_tool["fit"]
        for tool, cost in by_tool.items():
            if cost.fault == "unfinished":
                yield f"{tool}, {case}: failed, or passed the limit of time"
            elif not cost.fault and cost.seconds > max(2 * fit.seconds, 1):
                yield f"{tool}, {case}: {cost.seconds:.2f} s, and the fit {fit.seconds:.2f} s"
            if cost.megabytes > 2 * fit.megabytes:
                yield f"{tool}, {case}: {cost.megabytes:,.0f} MB, and the fit {fit.megabytes:,.0f}"
    for size in ("persons", "items"):
        series = [case for case in costs if case == "base" or case.startswith(size)]
        for small, large in pairwise(sorted(series, key=lambda case: CASES[case][size])):
            growth = CASES[large][size] / CASES[small][size]
            for tool, before in costs[small].items():
                after = costs[large][tool]
                if before.fault or after.fault:
                    continue
                falls = before.seconds > max(NOISE_RATIO * after.seconds, NOISE_SECONDS)
                if falls or after.seconds > 1.2 * growth * max(before.seconds, NOISE_SECONDS):
                    change = f"{before.seconds:.2f} s to {after.seconds:.2f} s"
                    yield f"{tool}, {small} to {large}: from {change}"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS))
    parser.add_argument("--commands", choices=["none", "some", "all"], default="some")
    parser.add_argument("--clock", action="store_true", help="time by the clock, not in CPU time")
    parser.add_argument("--limit", type=int, default=30, help="CPU seconds for a tool")
    options = parser.parse_args()
    cases = {name: CASES[name] for name in options.cases}
    commanded = {"none": [], "some": COMMAND_CASES, "all": cases}[options.commands]
    commanded = [name for name in commanded if name != "type=custom"]
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)  # libraries' idle threads
    print(f"Seconds {'by the clock' if options.clock else 'of CPU time'}, and (peak megabytes).")
    print("The base case has " + ", ".join(f"{k}={v}" for k, v in BASE.items()) + ".", flush=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        # Compiling takes much memory, so it is done apart.
        for case in {
            (c["items"] > 300, c["factors"], c["groups"] > 1): c for c in cases.values()
        }.values():
            in_a_child(partial(warm_up, case, options.tools))
        warm_up(BASE, options.tools)
        costs = {n: in_a_child(partial(in_python, case, options)) for n, case in cases.items()}
        show("In Python", costs)
        if not (commanded := [name for name in cases if name in commanded]):
            return
        with ProcessPoolExecutor(1, get_context("spawn")) as launcher:
            costs = {n: as_commands(cases[n], options, launcher) for n in commanded}
        show("On the command line", costs)


def show(title, costs):
    found = [f"- {miss}" for miss in misses(costs)] or ["None."]
    print(f"\n## {title}\n\n{markdown(costs)}\n\nMisses:\n", *found, sep="\n", flush=True)


if __name__ == "__main__":
    main()

"""`Logistic` against the PyPI packages theta-irt and mirt, and as the persons grow.

    pip install ".[benchmark]"
    python benchmarks/logistic_speed.py one between within gvem persons

Each fit runs in a process of its own, on one core, from an array to estimates with standard errors.
A first fit to 300 persons shows the time to import and compile. A fit that takes under 5 seconds is
the fastest of three. A peer gets more nodes until its log-likelihood is within 0.01 of ours.
theta-irt's standard errors take 20 GB, so they are timed only if the part `errors` is named.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from designs import cho_design, pattern_of
from ml_speed import THREADS


def fit_itemzoo(codes, factors=1, method="ml"):
    import itemzoo as iz

    warnings.simplefilter("ignore", iz.ItemzooWarning)
    attrs = iz.fit(iz.Logistic(codes, factors), method, seed=1, cores=1).estimate.attrs
    assert attrs["converged"] or len(codes) <= 300
    return attrs.get("bound", attrs["loglik"])


def fit_theta(codes, nodes, errors):
    import theta

    found = theta.fit(codes, "2PL", n_points=nodes)
    if errors:
        found.standard_errors(codes)
    return float(found.loglik)


def fit_mirt(codes, factors, nodes):
    import mirt

    lines = [f"{name} = {','.join(item[4:] for item in own)}" for name, own in factors.items()]
    spec = "\n".join([*lines, "COV = F1*F2, F1*F3, F2*F3"])
    return mirt.fit_mirt(codes, model="2PL", spec=spec, n_quadpts=nodes).log_likelihood


def fit_mirt_gvem(codes):
    import mirt
    from mirt.estimation.gvem import GVEMEstimator

    model = mirt.TwoParameterLogistic(codes.shape[1], n_factors=3)
    return GVEMEstimator().fit(model, codes).log_likelihood


def child(path, name, options):
    if hasattr(os, "sched_setaffinity"):  # JAX reads no variable for its threads
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    codes, fit, times = np.load(path), globals()[f"fit_{name}"], []
    for data in (codes[:300], codes, codes, codes):
        start = time.perf_counter()
        value = fit(data, **json.loads(options))
        times.append(time.perf_counter() - start)
        if len(times) > 1 and times[-1] > 5:
            break
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        json.dumps(
            [value, min(times[1:]), times[0], peak / 2 ** (20 if sys.platform == "darwin" else 10)]
        )
    )


def measure(codes, name, ours=None, **options):
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "codes.npy"), codes)
        command = [sys.executable, __file__, "--child", str(path), name, json.dumps(options)]
        environment = os.environ | dict.fromkeys(THREADS, "1")
        output = subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout
    value, seconds, first, megabytes = json.loads(output)
    shown = {key: option for key, option in options.items() if not isinstance(option, dict)}
    line = (
        f"{name} {shown}: {value:.3f} in {seconds:.2f} s (first {first:.1f} s), {megabytes:.0f} MB"
    )
    against = f"; {value - ours[0]:+.3f} and {seconds / ours[1]:.1f} times the time" if ours else ""
    print(line + against, flush=True)
    return value, seconds


def one_factor(persons):
    import itemzoo as iz

    rng = np.random.default_rng(1)
    slope, intercept = rng.uniform(0.8, 2, 50), rng.normal(size=50)
    return iz.Logistic.simulate(slope, intercept, persons=persons, seed=rng).to_numpy(np.int8)


def three_factors(structure):
    import itemzoo as iz

    truth = cho_design(rng := np.random.default_rng(1), 3, structure)
    codes = iz.Logistic.simulate(**truth, persons=1000, seed=rng).to_numpy(int)
    return codes, pattern_of(truth["slope"])


def run(part):
    print(f"== {part}", flush=True)
    if part == "one":
        ours = measure(codes := one_factor(100_000), "itemzoo")
        for nodes in (61, 101, 151, 201, 301):
            if abs(measure(codes, "theta", ours, nodes=nodes, errors=False)[0] - ours[0]) < 0.01:
                break
    elif part == "errors":
        ours = measure(codes := one_factor(100_000), "itemzoo")
        measure(codes, "theta", ours, nodes=61, errors=True)
    elif part == "gvem":
        codes = three_factors("between")[0]
        measure(codes, "mirt_gvem", measure(codes, "itemzoo", factors=3, method="gvem"))
    elif part == "persons":
        few, many = one_factor(100_000), one_factor(1_000_000)
        for method in ("ml", "gvem"):
            measure(many, "itemzoo", measure(few, "itemzoo", method=method), method=method)
    else:
        codes, factors = three_factors(part)
        ours = measure(codes, "itemzoo", factors=factors)
        for nodes in (21, 31, 41):
            if abs(measure(codes, "mirt", ours, factors=factors, nodes=nodes)[0] - ours[0]) < 0.01:
                break


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
    else:
        for part in sys.argv[1:] or ("one", "between", "within", "gvem", "persons"):
            run(part)

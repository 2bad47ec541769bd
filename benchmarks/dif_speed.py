"""DIF against the PyPI package mirt, and on a study of PISA's size.

    pip install ".[benchmark]"
    python benchmarks/dif_speed.py mirt pisa

`mirt` runs on one core, from an array to a p-value for every item. The first call is shown apart;
the time is the median of the next seven, taken in turns. `pisa` runs the command line on a file.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from designs import li_design
from ml_speed import THREADS


def against_mirt():
    import mirt

    import itemzoo as iz

    warnings.simplefilter("ignore")
    frame = iz.DIF.simulate(**li_design(2, "small"), persons=1000, seed=1)
    group, codes = frame.pop("group").to_numpy(), frame.to_numpy(int)

    def ours(**options):
        return iz.dif_table(iz.fit(iz.DIF(codes, group=group, **options), seed=1, cores=1))[
            "p_value"
        ]

    def peer(**options):
        return mirt.diagnostics.compute_dif(codes, group, **options)["p_value"]

    tasks = {
        "ml1": ours,
        "mirt": peer,
        "mirt, 41 nodes": lambda: peer(n_quadpts=41),
        "ml, 5 anchors": lambda: ours(anchors=list(frame)[:5]),
        "mirt, 5 anchors": lambda: peer(anchors=range(5), scheme="add"),
    }
    times = {name: [] for name in tasks}
    for _ in range(8):
        for name, task in tasks.items():
            start = time.perf_counter()
            assert np.isfinite(task()).sum() >= 20
            times[name].append(time.perf_counter() - start)
    for name, (first, *rest) in times.items():
        ratio = np.median(rest) / np.median(times["ml1"][1:])
        print(f"{name}: {np.median(rest):.3f} s (first {first:.1f} s), {ratio:.1f} times ml1's")


def pisa_study(rng):
    """Each booklet has three of nine blocks of seven items. A fifth of the effects are not zero."""
    import itemzoo as iz

    dif = rng.normal(0, 0.6, (63, 37)) * (rng.random((63, 37)) < 0.2) * (np.arange(37) > 0)
    mean, sd = np.append(0, rng.normal(0, 0.4, 36)), np.append(1, rng.uniform(0.8, 1.2, 36))
    slope, intercept = rng.uniform(0.8, 2, 63), rng.normal(size=63)
    frame = iz.DIF.simulate(
        slope, intercept, dif, group_mean=mean, group_sd=sd, persons=290_000, seed=rng
    )
    booklet = rng.integers(9, size=(len(frame), 1))
    asked = np.isin((np.arange(63) // 7 - booklet) % 9, (0, 1, 3))
    return frame.iloc[:, :63].astype("Int8").where(asked).assign(country=frame["group"]), dif


def pisa():
    frame, dif = pisa_study(np.random.default_rng(1))
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder, "pisa.csv"), index=False)
        command = [sys.executable, "-m", "itemzoo", "dif", "--group", "country", "--reference", "0"]
        for run in ("first", "second"):
            start = time.perf_counter()
            subprocess.run([*command, "--seed", "1", path], check=True, capture_output=True)
            print(f"Item tests and ranking, {run} run: {time.perf_counter() - start:.0f} s")
        with (effects := Path(folder, "effects.csv")).open("w") as file:
            options = {"stdout": file, "stderr": subprocess.DEVNULL, "check": True}
            subprocess.run([*command, "--seed", "1", "--format", "csv", path], **options)
        table, true = pd.read_csv(effects), dif[:, 1:].ravel()
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(f"Peak memory: {peak / 2 ** (30 if sys.platform == 'darwin' else 20):.1f} GB")
    covered = ((table["lower"] <= true) & (true <= table["upper"])).mean()
    print(f"Coverage {covered:.3f}; false flags {(true[table['flag']] == 0).mean():.3f} of all")


if __name__ == "__main__":
    for part in sys.argv[1:] or ("mirt", "pisa"):
        if part == "child":
            against_mirt()
        elif part == "mirt":
            one_thread = os.environ | dict.fromkeys(THREADS, "1")
            subprocess.run([sys.executable, __file__, "child"], env=one_thread, check=True)
        else:
            pisa()

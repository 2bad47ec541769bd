"""Users' whole jobs, from a CSV file to the last table, beside R's mirt, TAM and CDM.

    pip install ".[benchmark]"
    python benchmarks/jobs.py
    python benchmarks/jobs.py test survey --without-first

Every run is a process of its own on one core, and times are CPU seconds. A peer's fit is repeated
with more nodes or a tighter tolerance until its log-likelihood is within 0.1 of ours, and only the
last fit is timed. This file imports nothing large, as a child's peak memory starts at its parent's.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
IN_R = ("mirt", "TAM", "CDM")
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("RAYON", "OPENBLAS", "OMP", "MKL")}

# A Python peer is here only where it is the fastest, or the only one.
PEERS = {
    "small": ["mirt"],
    "test": ["mirt", "TAM"],
    "large_sample": ["TAM", "theta_irt"],
    "guessing": ["mirt"],
    "questionnaire": ["mirt"],
    "partial_credit": ["mirt", "TAM"],
    "three_factors": ["mirt", "pypi_mirt"],
    "three_factors_guessing": ["mirt"],
    "gvem": ["pypi_mirt"],
    "survey": ["TAM"],
    "many_items": ["mirt", "TAM"],
    "rasch": ["TAM", "girth"],
    "dif": ["mirt", "pypi_mirt"],
    "diagnosis_5": ["CDM", "pypi_mirt"],
    "diagnosis_10": ["CDM", "pypi_mirt"],
}


def measured(program, job, folder, target=0.0, **environment):
    """Run a job, and return what it prints as JSON, with its peak memory in megabytes.

    It prints `loglik`, the seconds of the `job` with everything loaded and of a whole `process`,
    and its `setting`.
    """
    command = [sys.executable, HERE / "jobs_python.py"]
    if program in IN_R:
        command = [os.environ.get("RSCRIPT", "Rscript"), HERE / "jobs.R"]
    command += [program, job, folder, str(target)]
    environment = os.environ | ONE_THREAD | environment
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    child = subprocess.Popen(command, stdout=subprocess.PIPE, env=environment)
    printed = child.stdout.read()
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"{program} failed on the job {job}.")
    found = json.loads(printed[printed.rindex(b"{") :])
    return found | {"peak": usage.ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10)}


def compare(job, with_first, with_peers):
    """Print a job's rows of the table."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, HERE / "jobs_data.py", job, folder], check=True)
        cache = {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))} if with_first else {}
        first = measured("itemzoo_once", job, folder, **cache)["process"]
        ours = measured("itemzoo", job, folder, **cache)
        shown = f"{first:.0f}" if with_first else ""
        print(
            f"| {job} | itemzoo | | {ours['job']:.2f} | | {ours['process']:.1f} | {shown} |", end=""
        )
        print(f" {ours['peak']:,.0f} |", flush=True)
        for program in PEERS[job] if with_peers else []:
            theirs = measured(program, job, folder, ours["loglik"])
            gap = "" if theirs["loglik"] is None else f"{theirs['loglik'] - ours['loglik']:+.2f}"
            print(
                f"| | {program}{theirs['setting']} | {gap} | {theirs['job']:.2f} "
                f"| {theirs['job'] / ours['job']:.1f} | {theirs['process']:.1f} | "
                f"| {theirs['peak']:,.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=f"of {', '.join(PEERS)}")
    parser.add_argument("--without-first", action="store_true", help="skip the run that compiles")
    parser.add_argument("--without-peers", action="store_true")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # JAX reads no variable for its threads
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    print("| Job | Program | Log-likelihood less ours | Job | Ratio | Process | First | MB |")
    print("|---" * 8 + "|")
    for name in options.jobs or PEERS:
        compare(name, not options.without_first, not options.without_peers)

"""What the first run costs, and that it costs it once.

    python benchmarks/start_up.py

Each case runs twice as a process of its own, starting from empty caches. The difference is the
compiling. The second run must leave the caches as it found them.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

START = """
import itemzoo as iz
model = iz.Graded(iz.datasets.bfi()[["N1", "N2", "N3", "N4", "N5"]][:300])
"""
CASES = {
    "import pymc": "import pymc",
    "ml": START + "iz.fit(model, 'ml')",
    "ml and scores": START + "iz.score(iz.fit(model, 'ml'))",
    "fiducial": START + "iz.fit(model, 'fiducial', draws=10, tune=10)",
    "nuts": START + "iz.fit(model, 'nuts', draws=10, tune=10, cores=1)",
}


def run(code, folder):
    """Return a run's seconds on the clock and of CPU, and the compiled files that there are now."""
    caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
    environment = os.environ | caches
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run([sys.executable, "-c", code], env=environment, check=True, capture_output=True)
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])
    files = {(file, file.stat().st_mtime_ns) for file in Path(folder).rglob("*.nbc")}
    return time.perf_counter() - start, cpu, files


if __name__ == "__main__":
    print("| Case | First run | Of CPU | Second run | Files compiled: first, second |")
    print("|---" * 5 + "|")
    for name, code in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            (first, cpu, files), (second, _, later) = run(code, folder), run(code, folder)
        compiled = f"{len(files)}, {len(later - files)}"
        print(f"| {name} | {first:.1f} | {cpu:.1f} | {second:.1f} | {compiled} |", flush=True)

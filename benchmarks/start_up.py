"""A repeated `itemzoo fit graded --method ml` on bfi, against `python -c "import pymc"`.

python benchmarks/start_up.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from importlib.resources import files

REPEATS = 7
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode


def seconds(arguments, folder):
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - start


def main():
    bfi = str(files("itemzoo.zoo.data.datasets") / "bfi.csv")
    fit = ["-m", "itemzoo", "fit", "graded", bfi, "--method", "ml", "--out", "fit.nc"]
    commands = {
        "import pymc": ["-c", "import pymc"],
        "fit, N1 to N5": [*fit, "--items", "N1,N2,N3,N4,N5"],
        "fit, all 25 items": fit,
        "--help": ["-m", "itemzoo", "--help"],
    }
    with tempfile.TemporaryDirectory() as folder:
        # The commands take turns, so that a busy moment slows them alike. The first round compiles.
        rounds = [[seconds(c, folder) for c in commands.values()] for _ in range(REPEATS + 1)][1:]
    for number, name in enumerate(commands):
        took = statistics.median(times[number] for times in rounds)
        ratio = statistics.median(times[number] / times[0] for times in rounds)
        print(f"{name}: {took:.2f} s, {ratio:.2f} times the import")


if __name__ == "__main__":
    main()

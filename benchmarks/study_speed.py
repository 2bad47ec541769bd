"""`itemzoo study` on two cores against one, from start to finish.

python benchmarks/study_speed.py
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

SPECIFICATION = """
model = "graded"
replications = 60
methods = ["fiducial", "ml"]
truth.slope = { uniform = [1, 2], shape = 9 }
truth.intercept = { repeat = [[1, -1]], shape = [9, 2] }
conditions.persons = [100, 200]
options.chains = 1
"""

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "a.toml").write_text(SPECIFICATION)

    def seconds(name, *options):
        start = time.perf_counter()
        command = [sys.executable, "-m", "itemzoo", "study", "a.toml", "--out", name, *options]
        subprocess.run(command, check=True, capture_output=True, cwd=folder)
        return time.perf_counter() - start

    seconds("compiling", "--cores", "1", "--replications", "1")
    one, two = seconds("one", "--cores", "1"), seconds("two", "--cores", "2")
    tables = {Path(folder, name, "table.csv").read_bytes() for name in ("one", "two")}
    print(f"One core {one:.0f} s, two {two:.0f} s: {one / two:.2f} times as fast")
    print("The tables are", "the same" if len(tables) == 1 else "different")

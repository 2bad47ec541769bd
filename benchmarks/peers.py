"""Running a benchmark's R script, and choosing its tasks from the command line."""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

from threadpoolctl import threadpool_limits

import itemzoo as iz


def reference_data():
    """Return the folder of the data sets that the project may not distribute."""
    return Path(os.environ["ITEMZOO_REFERENCE_DIR"]) / "data"


def in_r(script, frame, *arguments):
    """Return the JSON that the R script beside `script` prints for a table and some arguments."""
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(file := Path(folder, "data.csv"), index=False)
        command = [os.environ.get("RSCRIPT", "Rscript"), Path(script).with_suffix(".R"), file]
        done = subprocess.run([*command, *map(str, arguments)], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout[done.stdout.index(b"{") :])


def run_named(*tasks):
    """Run the functions that the command line names, on one thread and without our warnings."""
    warnings.simplefilter("ignore", iz.ItemzooWarning)
    with threadpool_limits(1):
        for name in sys.argv[1:]:
            {task.__name__: task for task in tasks}[name]()

"""The time and memory to release and test 1,000 cells of 100,000,000 persons, imports included.

python benchmarks/private_speed.py
"""

import os
import subprocess
import sys
import time

TASK = """
import numpy as np, itemzoo as iz
null = np.random.default_rng(1).dirichlet(np.full(1000, 5))
counts = np.random.default_rng(2).multinomial(10**8, null)
iz.goodness_of_fit(iz.privatize(counts, epsilon={epsilon}, loss="{loss}"), null)
"""

for loss in ("l1", "l2"):
    for epsilon in (1, 0.01):
        start = time.perf_counter()
        child = subprocess.Popen([sys.executable, "-c", TASK.format(loss=loss, epsilon=epsilon)])
        _, status, usage = os.wait4(child.pid, 0)
        assert status == 0
        seconds = time.perf_counter() - start
        print(f"{loss}, epsilon {epsilon}: {seconds:.1f} s, {usage.ru_maxrss / 1024:.0f} MB")

import os
import subprocess
import sys

import pytest

FIT = "import sys, itemzoo as iz; data = iz.datasets.ability()[:300]\n"

# Loads each kernel through `watch`, which the script defines.
HOOK = """
from itemzoo.zoo.runtime.kernel_cache import KernelCache

usual, KernelCache.load_overload = KernelCache.load_overload, watch
"""

# Prints each BLAS's threads when GVEM's kernel is about to run, and whether SciPy's is among them.
THREADS = """
from threadpoolctl import threadpool_info

def watch(self, *arguments):
    if self._py_func.__module__.endswith("gvem.expectation"):
        print({pool["num_threads"] for pool in threadpool_info()}, "scipy.linalg" in sys.modules)
    return usual(self, *arguments)
"""

# Prints whether Numba's compiler is imported as each kernel arrives. ArviZ 0.23 imports it later.
COMPILER = """
def watch(*arguments):
    found = usual(*arguments)
    print("numba.np.arraymath" in sys.modules)
    return found
"""


def output(script):
    unlimited = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=unlimited, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_cached_kernels_load_without_the_compiler():
    script = FIT + COMPILER + HOOK
    script += "print(iz.fit(iz.Graded(data), 'ml', seed=1).estimate.attrs['loglik'])"
    first, second = output(script).split(), output(script).split()
    assert set(second[:-1]) == {"False"}
    assert second[-1] == first[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "iz.fit(iz.Logistic(data), 'gvem')",
        "iz.choose_factors(data, [1], method='gvem')",
    ],
)
def test_a_process_first_fit_multiplies_on_one_thread(call):
    assert set(output(FIT + THREADS + HOOK + call).splitlines()) == {"{1} True"}

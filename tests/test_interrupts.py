"""Ctrl-C is a `KeyboardInterrupt` wherever it arrives."""

import os
import signal
import subprocess
import sys
import time
import weakref

import numpy as np
import pytest

import itemzoo as iz
from itemzoo.zoo.integration.marginal.kernels import expect

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


def test_an_interrupt_inside_a_kernel_is_no_system_error():
    n_patterns, numbers = 200_000, np.arange(3, dtype=np.int32)
    patterns = np.arange(n_patterns + 1), np.ones(n_patterns, np.int32), 0 * numbers, numbers - 1
    arguments = np.full((2, 1000), -0.7), np.full(1000, -7.0), *patterns, np.ones(n_patterns)
    expect(*arguments)
    usual = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
        with pytest.raises(KeyboardInterrupt):
            expect(*arguments)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, usual)


def test_an_interrupt_inside_a_callback_still_stops_a_save(fit_awkward, tmp_path, monkeypatch):
    def interrupted_in_a_callback(path):
        weakref.finalize(set(), signal.raise_signal, signal.SIGINT)
        for _ in range(500):
            time.sleep(0.01)

    result = fit_awkward("ml")
    monkeypatch.setattr("itemzoo.posteriors.storage.check_replaceable", interrupted_in_a_callback)
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    try:
        with pytest.raises(KeyboardInterrupt):
            iz.save(result, tmp_path / "fit.nc")
    finally:
        signal.signal(signal.SIGINT, usual)
    assert not list(tmp_path.iterdir())


# Sends Ctrl-C while the persons' log-likelihoods are computed.
COMMAND = """
import signal
from itemzoo import cli
from itemzoo.comparisons import compare

def interrupted(*arguments, usual=compare.pointwise):
    signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    while True:
        found = usual(*arguments)
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)

compare.pointwise = interrupted
cli.main()
"""


@pytest.mark.slow
def test_an_interrupted_command_ends_with_status_130_and_no_traceback(tmp_path):
    result = iz.fit(iz.Logistic(iz.datasets.ability()), "ml", seed=1)
    iz.save(result, path := tmp_path / "fit.nc", log_likelihood=False)
    command = [sys.executable, "-c", COMMAND, "compare", path]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (ended.returncode, ended.stderr.strip()) == (130, "")

import os
import stat
import subprocess
import sys

import pytest

from itemzoo.zoo.runtime import writing

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs modes and locks")

WRITER = """
import sys, time
from itemzoo.zoo.runtime.writing import replacing

with replacing(sys.argv[1]):
    print(flush=True)
    time.sleep(60)
"""


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode_throughout(mode, tmp_path):
    (path := tmp_path / "fit.nc").write_bytes(b"old")
    path.chmod(mode)
    with writing.replacing(path) as temporary:
        assert stat.S_IMODE(temporary.stat().st_mode) == mode
        temporary.write_bytes(b"new")
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", mode)


def test_a_later_write_clears_what_a_killed_one_left_but_spares_a_running_one(tmp_path):
    command = [sys.executable, "-c", WRITER, tmp_path / "a.nc"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as writer:
        try:
            writer.stdout.readline()
            writing.write(tmp_path / "b.nc", b"")
            assert len(list(tmp_path.glob(".itemzoo-*"))) == 1
        finally:
            writer.kill()
    (tmp_path / ".itemzoo-settings").touch()
    writing.write(tmp_path / "b.nc", b"")
    assert sorted(os.listdir(tmp_path)) == [".itemzoo-settings", "b.nc"]

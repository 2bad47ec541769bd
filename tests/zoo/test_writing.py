import os
import stat
import sys

import pytest

from itemzoo.zoo.runtime import writing

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs modes")


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode_throughout(mode, tmp_path):
    (path := tmp_path / "fit.nc").write_bytes(b"old")
    path.chmod(mode)
    with writing.replacing(path) as temporary:
        assert stat.S_IMODE(temporary.stat().st_mode) == mode
        temporary.write_bytes(b"new")
    assert (path.read_bytes(), stat.S_IMODE(path.stat().st_mode)) == (b"new", mode)


def test_a_new_file_follows_the_umask_and_leaves_nothing_beside_it(tmp_path):
    (tmp_path / "plain").touch()
    writing.write(tmp_path / "new", b"")
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert sorted(os.listdir(tmp_path)) == ["new", "plain"]

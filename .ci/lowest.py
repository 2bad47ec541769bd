"""Install the lowest versions that pyproject.toml allows on this Python, and fit by each method."""

import re
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LOWERED = ("numba", "llvmlite", "pytensor", "pymc", "arviz", "nutpie")
TESTS = ["tests/test_versions.py", "tests/test_every_pair.py::test_every_method[graded]"]


def constraints() -> list[str]:
    """Pin `LOWERED` to their floors, and all else but NumPy, which Numba limits, as usual."""
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    floor = re.compile(rf"({'|'.join(LOWERED)})>=([\d.]+)[^;]*(.*)")
    floors = [found.expand(r"\1==\2\3") for line in declared if (found := floor.match(line))]
    usual = (ROOT / "constraints.txt").read_text().splitlines()
    return floors + [line for line in usual if not line.startswith((*LOWERED, "numpy"))]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        venv.create(folder, with_pip=True)
        python, pins = Path(folder, "bin", "python"), Path(folder, "constraints.txt")
        pins.write_text("\n".join(constraints()))
        install = ["pip", "install", "--quiet", "--no-compile", "--constraint", pins]
        for command in (
            [*install, f"git+{ROOT.as_uri()}", "pytest", "hypothesis"],
            ["pytest", "-p", "no:cacheprovider", *TESTS],
        ):
            subprocess.run([python, "-m", *command], cwd=ROOT, check=True)


if __name__ == "__main__":
    main()

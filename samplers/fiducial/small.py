"""Work on arrays so small that a library's call would cost more than the work."""

import numpy as np

from ...zoo.runtime.compiled import leaf, part


@leaf
def eliminate(system: np.ndarray) -> float:
    """Solve a square system for the further columns to its right, in place.

    Returns the size of its determinant.
    """
    size, width, determinant = system.shape[0], system.shape[1], 1.0
    for k in range(size):
        pivot = k
        for row in range(k + 1, size):
            if abs(system[row, k]) > abs(system[pivot, k]):
                pivot = row
        for column in range(k, width):
            system[k, column], system[pivot, column] = system[pivot, column], system[k, column]
        determinant *= system[k, k]
        for row in range(k + 1, size):
            times = system[row, k] / system[k, k]
            for column in range(k + 1, width):
                system[row, column] -= times * system[k, column]
    for column in range(size, width):
        for row in range(size - 1, -1, -1):
            for k in range(row + 1, size):
                system[row, column] -= system[row, k] * system[k, column]
            system[row, column] /= system[row, row]
    return abs(determinant)


@part
def multiply(small: np.ndarray, wide: np.ndarray) -> np.ndarray:
    """Return the matrix product ``small @ wide``."""
    found = np.zeros((len(small), wide.shape[1]))
    for a in range(len(small)):
        for b in range(len(wide)):
            total, row, times = found[a], wide[b], small[a, b]
            for i in range(len(row) if times else 0):
                total[i] += times * row[i]
    return found


@leaf
def scramble(number: int) -> int:
    """64 bits that look random, so that their exclusive or tells sets of numbers apart."""
    # Unsigned, as Numba takes it that signed numbers never overflow.
    bits = (np.uint64(number) + np.uint64(0x2545F4914F6CDD1D)) * np.uint64(0x5851F42D4C957F2D)
    bits = (bits ^ (bits >> np.uint64(29))) * np.uint64(0x14057B7EF767814F)
    return int(np.int64(bits ^ (bits >> np.uint64(32))))


@leaf
def key_of(numbers: np.ndarray) -> int:
    """Return a hash of a set of numbers, whatever their order."""
    key = 0
    for number in numbers:
        key ^= scramble(number)
    return key


@leaf
def assign(target: np.ndarray, source: np.ndarray) -> None:
    """``target[:] = source``, which takes Numba seconds to compile."""
    for k in range(len(target)):
        target[k] = source[k]

"""The packed patterns of a symbolic table of responses, which a graph's user may replace."""

from typing import Any, NamedTuple

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import graph_inputs

from ...data.responses import MISSING, Cells
from ...runtime.compat import without_c
from ...runtime.compiled import KernelOp, cached_kernel, named_apart
from .patterns import Packed, Patterns, pack


class Symbolic(NamedTuple):
    patterns: Patterns
    of_person: Any
    impossible: Any  # by person: minus infinity if a code is none of its item's, or else 0


def packed_inputs(packed: Packed) -> dict[str, np.ndarray]:
    """Return the shared variables, by name, through which a compiled graph reads its data."""
    arrays = {**packed.patterns._asdict(), "of_person": packed.of_person}
    return {f"pattern_{name}": array for name, array in arrays.items()}


def patterns_of(value: Any, outcome_of: Any, offset: Any) -> Symbolic:
    """Pack (..., items) codes, with all leading dimensions as one.

    `offset` has each person's first row of `outcome_of`. Codes that are known now are collapsed.
    If they are data that can change, that packing is used for as long as they stay the same.
    """
    roots = list(graph_inputs([value, outcome_of, offset]))
    codes = value.astype("int64").reshape((-1, value.shape[-1]))
    first = pt.broadcast_to(offset, tuple(value.shape)[:-1]).astype("int64").ravel()
    now = packed = None
    if all(isinstance(root, Constant | SharedVariable) for root in roots):
        with without_c():
            now = pytensor.function([], [codes, first, pt.as_tensor(outcome_of)])()
        packed = _pack_if_possible(*now)
    if packed is None or now is None:
        now = np.zeros((0, 0), np.int64), np.zeros(1, np.int64)  # which no responses equal
        packed = pack(Cells.from_codes(np.zeros((1, 1), np.int8)), np.zeros((1, 1), np.int64))
        roots = [None]
    # Shared variables rather than constants: the compiled code is then the same for all data.
    known = [named_apart(array, name) for name, array in packed_inputs(packed).items()]
    if all(isinstance(root, Constant) for root in roots):
        return Symbolic(Patterns(*known[:-1]), known[-1], 0.0)
    *patterns, of_person, impossible = _Current()(
        codes, first, outcome_of, *(named_apart(array, "packed_codes") for array in now[:2]), *known
    )
    return Symbolic(Patterns(*patterns), of_person, impossible)


def _pack_if_possible(codes: np.ndarray, first: np.ndarray, outcome_of: np.ndarray) -> Any:
    if not codes.size or codes.min() < MISSING or codes.max() >= outcome_of.shape[1]:
        return None
    if first.min() < 0 or first.max() + codes.shape[1] > len(outcome_of):
        return None
    cells = Cells.from_codes(codes).offset_by(first)
    if (outcome_of[cells.item, cells.code] < 0).any():
        return None
    return pack(cells, np.array(outcome_of))


@cached_kernel
def _current(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the given packing if the codes are still those, or else each person's own pattern."""
    codes, first, outcome_of, old_codes, old_first = arrays[:5]
    start, product, parent, outcome, of_person = arrays[5:]
    (n_persons, n_items), impossible = codes.shape, np.zeros(len(codes))
    changes = 0 if codes.shape == old_codes.shape and len(first) == len(old_first) else 1
    for person in range(0 if changes else n_persons):
        changes += first[person] != old_first[person]
        for item in range(n_items):
            changes += codes[person, item] != old_codes[person, item]
    if not changes:
        patterns = start.copy(), product.copy(), parent.copy(), outcome.copy()
        return *patterns, of_person.copy(), impossible
    starts, rows = np.zeros(n_persons + 1, np.int64), np.empty(codes.size, np.int32)
    persons, size = np.empty(n_persons, np.int64), 0
    for person in range(n_persons):
        for item in range(n_items):
            code, row = codes[person, item], first[person] + item
            exists = 0 <= row < len(outcome_of) and 0 <= code < outcome_of.shape[1]
            if exists and outcome_of[row, code] >= 0:
                rows[size], size = outcome_of[row, code] + 1, size + 1
            elif code != MISSING:
                impossible[person] = -np.inf
        starts[person + 1], persons[person] = size, person
    outcomes = np.empty(outcome_of.max() + 2, np.int32)
    for row in range(len(outcomes)):
        outcomes[row] = row - 1
    return starts, rows[:size].copy(), np.zeros_like(outcomes), outcomes, persons, impossible


class _Current(KernelOp):
    run = staticmethod(_current)

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.lvector(), pt.ivector(), pt.ivector(), pt.ivector(), pt.lvector()]
        return Apply(self, [pt.as_tensor(value) for value in inputs], [*outputs, pt.dvector()])

"""The marginal likelihood as a PyMC distribution, with one observation a person."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import Discrete, SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.basic import Constant
from pytensor.tensor.random.utils import normalize_size_param

from .data.responses import MISSING, Cells
from .integration.marginal.op import pattern_loglik
from .integration.marginal.patterns import Packed, Patterns, pack
from .runtime.compat import next_draw
from .runtime.compiled import register_with_numba

register_with_numba()  # any sampler may compile this graph


class MarginalResponseRV(SymbolicRandomVariable):
    name = "marginal_response"
    extended_signature = "[rng],[size],(o,q),(q),(r,k),(j),()->[rng],(j)"
    _print_name = ("MarginalResponse", "\\operatorname{MarginalResponse}")

    @classmethod
    def rv_op(cls, *parameters: Any, size: Any = None, rng: Any = None) -> Any:
        log_prob, log_weight, outcome_of, asked, offset = parameters
        rng, size = normalize_rng_param(rng), normalize_size_param(size)
        persons = tuple(asked.shape)[:-1] if rv_size_is_none(size) else tuple(size)
        after, node = next_draw(pt.random.categorical, pt.exp(log_weight), size=persons, rng=rng)
        prob = pt.where(outcome_of >= 0, pt.exp(log_prob.T[:, outcome_of]), 0)
        rows = offset[..., None] + pt.arange(asked.shape[-1])
        after, code = next_draw(pt.random.categorical, prob[node[..., None], rows], rng=after)
        outputs = [after, pt.where(asked, code, MISSING)]
        return cls([rng, size, *parameters], outputs)(rng, size, *parameters)


class MarginalResponse(Discrete):
    """A person's category codes, -1 where missing, with the ability integrated out.

    Its parameters are the outcomes x nodes table log P, the log weights, the map from (item,
    code) to outcome, which items each person was asked (random draws skip the others), and the
    row of that map where their items begin.
    """

    rv_type = MarginalResponseRV
    rv_op = MarginalResponseRV.rv_op

    @classmethod
    def dist(cls, *parameters: Any, **options: Any) -> Any:
        return super().dist([pt.as_tensor_variable(value) for value in parameters], **options)

    def logp(value: Any, *parameters: Any) -> Any:
        log_prob, log_weight, outcome_of, asked, offset = parameters
        if all(isinstance(known, Constant) for known in (value, outcome_of, asked, offset)):
            packed = _pack_if_possible(value.data, outcome_of.data, asked.data, offset.data)
            if packed is not None:
                return _packed_logp(log_prob, log_weight, packed)
        return _plain_logp(value, log_prob, log_weight, outcome_of, offset)


def packed_inputs(packed: Packed) -> dict[str, np.ndarray]:
    """Return the shared variables, by name, through which a compiled graph reads its data."""
    arrays = {**packed.patterns._asdict(), "of_person": packed.of_person}
    return {f"pattern_{name}": array for name, array in arrays.items()}


def _pack_if_possible(
    codes: np.ndarray, outcome_of: np.ndarray, asked: np.ndarray, offset: np.ndarray
) -> Packed | None:
    if codes.ndim != 2 or codes.shape[1] != asked.shape[-1]:
        return None
    if codes.min() < MISSING or codes.max() >= outcome_of.shape[1]:
        return None
    cells = Cells.from_codes(codes).offset_by(offset)
    if (outcome_of[cells.item, cells.code] < 0).any():
        return None
    return pack(cells, np.array(outcome_of))


def _packed_logp(log_prob: Any, log_weight: Any, packed: Packed) -> Any:
    # Shared variables rather than constants: the compiled code is then the same for all data.
    *patterns, of_person = (pytensor.shared(a, name) for name, a in packed_inputs(packed).items())
    return pattern_loglik(log_prob, log_weight, Patterns(*patterns))[of_person]


def _plain_logp(value: Any, log_prob: Any, log_weight: Any, outcome_of: Any, offset: Any) -> Any:
    """Return the log-likelihood of responses not known in advance, with no pattern collapsed."""
    n_items, n_codes = value.shape[-1], outcome_of.shape[1]
    codes = value.astype("int64").reshape((-1, n_items))
    item = pt.broadcast_to(offset[..., None] + pt.arange(n_items), value.shape)
    outcome = outcome_of[item.reshape(codes.shape), pt.clip(codes, 0, n_codes - 1)]
    seen = pt.neq(codes, MISSING)
    impossible = (seen & ((outcome < 0) | (codes < 0) | (codes >= n_codes))).any(axis=1)
    rows = pt.arange(log_prob.shape[0] + 1).astype("int32")
    patterns = Patterns(
        start=pt.arange(codes.shape[0] + 1) * n_items,
        product=pt.where(seen, outcome + 1, 0).astype("int32").ravel(),
        parent=pt.zeros_like(rows),
        outcome=rows - 1,
    )
    logp = pt.where(impossible, -np.inf, pattern_loglik(log_prob, log_weight, patterns))
    return logp.reshape(value.shape[:-1], ndim=value.ndim - 1)

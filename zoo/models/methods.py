"""The registry of methods: which models each can fit, and where its code is.

A model states its features, each with the reason why a method might refuse it. A method lists the
features that it supports, and fits a model if it supports them all. So every method refuses a new
feature until its row names it.

The command line reads this table for its help, so the module imports nothing slow.
"""

from enum import Flag, auto
from typing import Literal, NamedTuple


class Feature(Flag):
    """A way in which a model departs from graded or 2PL items on independent standard normals."""

    SOFTMAX = auto()  # partial-credit and nominal items
    UNORDERED = auto()
    EQUAL_SLOPES = auto()
    SHARED_STEPS = auto()
    ASYMPTOTES = auto()
    MIXED_CONSTRAINTS = auto()  # only some items have equal slopes, or an asymptote
    CUSTOM_TYPE = auto()  # an `ItemType`
    MANY_ITEMS = auto()  # too many for a matrix of all pairs
    CORRELATED = auto()
    POPULATION = auto()  # groups, covariates or fixed items
    SURVEY = auto()  # weights or clusters
    HIERARCHICAL_PRIORS = auto()
    GRAPH_PRIORS = auto()  # any other priors that only a PyMC graph can state
    ANCHORED_DIF = auto()
    UNANCHORED_DIF = auto()
    UNANCHORED_CROSS_LOADINGS = auto()
    NO_PURE_ITEMS = auto()  # and so many of those that some factor has too few items of its own
    GENERAL_DIF = auto()  # beyond the intercepts of 2PL items, in plain groups


class Method(NamedTuple):
    """A row of the registry.

    Each of its modules has ``run(model, settings, **options)``. It may also have ``DRAWS``,
    and ``finished(model, outcome)`` for work that also applies to draws of the graph.
    """

    purpose: str  # what it fits, in a few words for help and refusals
    modules: dict[str, str]  # in `samplers`, by the `model_kind` that each fits
    supports: Feature = Feature(0)
    priors: Literal["graph", "penalty"] | None = None  # how it uses the priors that a user chose


_BUILT_IN_TYPES = (
    Feature.SOFTMAX
    | Feature.UNORDERED
    | Feature.EQUAL_SLOPES
    | Feature.SHARED_STEPS
    | Feature.ASYMPTOTES
    | Feature.MIXED_CONSTRAINTS
)
# What a method gets from the shared likelihood, without code of its own.
_LIKELIHOOD = _BUILT_IN_TYPES | Feature.CUSTOM_TYPE | Feature.CORRELATED | Feature.GENERAL_DIF
_SHIFTED = Feature.UNANCHORED_DIF | Feature.UNANCHORED_CROSS_LOADINGS
_ANY_ANCHORS = Feature.ANCHORED_DIF | _SHIFTED | Feature.NO_PURE_ITEMS

# A model's default is the first that can fit it, unless the model prefers another.
METHODS = {
    "ml": Method(
        "item models, Diagnosis and DIF with anchors",
        {"items": "ml", "dif": "ml", "diagnosis": "diagnosis.ml"},
        _LIKELIHOOD
        | Feature.MANY_ITEMS
        | Feature.POPULATION
        | Feature.SURVEY
        | Feature.HIERARCHICAL_PRIORS
        | Feature.ANCHORED_DIF,
        "penalty",
    ),
    "robust": Method(
        "DIF without anchors",
        {"dif": "dif.robust"},
        _LIKELIHOOD | _SHIFTED | Feature.SURVEY,
        "penalty",
    ),
    "ml1": Method(
        "DIF without anchors",
        {"dif": "dif.ml1"},
        _LIKELIHOOD | Feature.UNANCHORED_DIF | Feature.SURVEY,
        "penalty",
    ),
    "cml": Method("Rasch", {"rasch": "rasch.cml"}),
    "jml": Method("Rasch", {"rasch": "rasch.jml"}),
    "nuts": Method(
        "every model",
        {
            "items": "nuts",
            "dif": "dif.nuts",
            "rasch": "rasch.nuts",
            "diagnosis": "diagnosis.nuts",
            "private": "private_table",
            "custom": "nuts",
        },
        _LIKELIHOOD
        | Feature.ANCHORED_DIF
        | _SHIFTED
        | Feature.POPULATION
        | Feature.HIERARCHICAL_PRIORS
        | Feature.GRAPH_PRIORS,
        "graph",
    ),
    "gvem": Method(
        "Logistic, Graded, PartialCredit and DIF",
        {"items": "gvem.method", "dif": "dif.gvem"},
        _ANY_ANCHORS
        | Feature.SOFTMAX
        | Feature.EQUAL_SLOPES
        | Feature.ASYMPTOTES
        | Feature.CORRELATED,
    ),
    "lasso": Method(
        "DIF",
        {"dif": "dif.lasso"},
        _LIKELIHOOD | _ANY_ANCHORS,
        "penalty",
    ),
    "fiducial": Method("graded and 2PL items", {"items": "fiducial.step"}, Feature.CORRELATED),
    "polytope": Method("graded and 2PL items on independent factors", {"items": "polytope.step"}),
}

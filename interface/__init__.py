"""Item response models on PyMC and ArviZ, fitted by fiducial, Bayesian and likelihood methods.

Names load on first use, so that ``import itemzoo`` and ``itemzoo --help`` stay quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .comparisons.checks.check import Checks, check
    from .comparisons.checks.misfit_map import plot_misfit
    from .comparisons.compare import compare
    from .comparisons.dif.forest import plot_dif
    from .comparisons.dif.group_plots import plot_groups
    from .comparisons.dif.groups import Groups, compare_groups
    from .comparisons.dif.table import dif_table
    from .comparisons.private.goodness_of_fit import goodness_of_fit
    from .comparisons.qmatrix.heat_map import plot_q
    from .comparisons.qmatrix.learn import learn_q
    from .comparisons.qmatrix.result import QMatrix
    from .comparisons.qmatrix.validate import validate_q
    from .comparisons.reports.report import report
    from .comparisons.structure.factors import choose_factors
    from .comparisons.structure.loadings import Loadings, learn_loadings
    from .comparisons.structure.path_plot import plot_path
    from .comparisons.studies.result import Study
    from .comparisons.studies.run import study
    from .posteriors.plots.caterpillar import plot_ranks
    from .posteriors.plots.curves import plot_curves, plot_information
    from .posteriors.plots.regions import plot_region
    from .posteriors.rasch.cells import predict
    from .posteriors.rasch.linear_forms import linear_form
    from .posteriors.rasch.ranks import rank
    from .posteriors.rotation import rotate
    from .posteriors.scores import score
    from .posteriors.storage import load, save
    from .posteriors.summary import summary
    from .samplers.fiducial.step import FiducialStep
    from .samplers.fit import fit
    from .samplers.ml1.shift import ml1
    from .samplers.polytope.step import PolytopeStep
    from .zoo.data import datasets
    from .zoo.data.readers import read_responses
    from .zoo.data.responses import Responses
    from .zoo.models.diagnosis import Diagnosis
    from .zoo.models.diagnosis.identifiability import identifiability
    from .zoo.models.dif import DIF
    from .zoo.models.graded import Graded
    from .zoo.models.logistic import Logistic
    from .zoo.models.private.model import PrivateTable
    from .zoo.models.private.privatize import privatize
    from .zoo.models.private.release import Release
    from .zoo.models.rasch import Rasch
    from .zoo.models.rasch.parties import recode_by_party
    from .zoo.runtime.errors import InputError, ItemzooWarning

_HOMES = {
    "Checks": ".comparisons.checks.check",
    "DIF": ".zoo.models.dif",
    "Diagnosis": ".zoo.models.diagnosis",
    "FiducialStep": ".samplers.fiducial.step",
    "Graded": ".zoo.models.graded",
    "Groups": ".comparisons.dif.groups",
    "InputError": ".zoo.runtime.errors",
    "ItemzooWarning": ".zoo.runtime.errors",
    "Loadings": ".comparisons.structure.loadings",
    "Logistic": ".zoo.models.logistic",
    "PolytopeStep": ".samplers.polytope.step",
    "PrivateTable": ".zoo.models.private.model",
    "QMatrix": ".comparisons.qmatrix.result",
    "Rasch": ".zoo.models.rasch",
    "Release": ".zoo.models.private.release",
    "Responses": ".zoo.data.responses",
    "Study": ".comparisons.studies.result",
    "check": ".comparisons.checks.check",
    "choose_factors": ".comparisons.structure.factors",
    "compare": ".comparisons.compare",
    "compare_groups": ".comparisons.dif.groups",
    "dif_table": ".comparisons.dif.table",
    "fit": ".samplers.fit",
    "goodness_of_fit": ".comparisons.private.goodness_of_fit",
    "identifiability": ".zoo.models.diagnosis.identifiability",
    "learn_loadings": ".comparisons.structure.loadings",
    "learn_q": ".comparisons.qmatrix.learn",
    "linear_form": ".posteriors.rasch.linear_forms",
    "load": ".posteriors.storage",
    "ml1": ".samplers.ml1.shift",
    "plot_curves": ".posteriors.plots.curves",
    "plot_dif": ".comparisons.dif.forest",
    "plot_groups": ".comparisons.dif.group_plots",
    "plot_information": ".posteriors.plots.curves",
    "plot_misfit": ".comparisons.checks.misfit_map",
    "plot_path": ".comparisons.structure.path_plot",
    "plot_q": ".comparisons.qmatrix.heat_map",
    "plot_ranks": ".posteriors.plots.caterpillar",
    "plot_region": ".posteriors.plots.regions",
    "predict": ".posteriors.rasch.cells",
    "privatize": ".zoo.models.private.privatize",
    "rank": ".posteriors.rasch.ranks",
    "read_responses": ".zoo.data.readers",
    "recode_by_party": ".zoo.models.rasch.parties",
    "report": ".comparisons.reports.report",
    "rotate": ".posteriors.rotation",
    "save": ".posteriors.storage",
    "score": ".posteriors.scores",
    "study": ".comparisons.studies.run",
    "summary": ".posteriors.summary",
    "validate_q": ".comparisons.qmatrix.validate",
}

__all__ = [
    "DIF",
    "Checks",
    "Diagnosis",
    "FiducialStep",
    "Graded",
    "Groups",
    "InputError",
    "ItemzooWarning",
    "Loadings",
    "Logistic",
    "PolytopeStep",
    "PrivateTable",
    "QMatrix",
    "Rasch",
    "Release",
    "Responses",
    "Study",
    "check",
    "choose_factors",
    "compare",
    "compare_groups",
    "datasets",
    "dif_table",
    "fit",
    "goodness_of_fit",
    "identifiability",
    "learn_loadings",
    "learn_q",
    "linear_form",
    "load",
    "ml1",
    "plot_curves",
    "plot_dif",
    "plot_groups",
    "plot_information",
    "plot_misfit",
    "plot_path",
    "plot_q",
    "plot_ranks",
    "plot_region",
    "predict",
    "privatize",
    "rank",
    "read_responses",
    "recode_by_party",
    "report",
    "rotate",
    "save",
    "score",
    "study",
    "summary",
    "validate_q",
]


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("itemzoo")
    if name == "datasets":
        return import_module(".zoo.data.datasets", __name__)
    if name in _HOMES:
        return getattr(import_module(_HOMES[name], __name__), name)
    raise AttributeError(f"module 'itemzoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]

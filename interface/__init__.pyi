# The one list of the public names, for type checkers and for `__init__` itself.
from .comparisons.checks.check import Checks as Checks, check as check
from .comparisons.checks.misfit_map import plot_misfit as plot_misfit
from .comparisons.compare import compare as compare
from .comparisons.dif.groups import Groups as Groups, compare_groups as compare_groups
from .comparisons.dif.plots import plot_dif as plot_dif, plot_groups as plot_groups
from .comparisons.dif.table import dif_table as dif_table
from .comparisons.linear_forms import linear_form as linear_form
from .comparisons.private.goodness_of_fit import goodness_of_fit as goodness_of_fit
from .comparisons.qmatrix.heat_map import plot_q as plot_q
from .comparisons.qmatrix.learn import learn_q as learn_q
from .comparisons.qmatrix.result import QMatrix as QMatrix
from .comparisons.qmatrix.rules import choose_rules as choose_rules
from .comparisons.qmatrix.validate import validate_q as validate_q
from .comparisons.reports.report import report as report
from .comparisons.structure.factors import choose_factors as choose_factors
from .comparisons.structure.loadings import Loadings as Loadings, learn_loadings as learn_loadings
from .comparisons.structure.path_plot import plot_path as plot_path
from .comparisons.studies.result import Study as Study
from .comparisons.studies.run import study as study
from .comparisons.surveys.means import group_means as group_means
from .comparisons.surveys.plausible import plausible_values as plausible_values
from .posteriors.bank import Bank as Bank
from .posteriors.measurement.curves import curves as curves, information as information
from .posteriors.measurement.reliability import reliability as reliability
from .posteriors.measurement.score_table import score_table as score_table
from .posteriors.measurement.short_forms import select_items as select_items
from .posteriors.plots.caterpillar import plot_ranks as plot_ranks
from .posteriors.plots.curves import (
    plot_curves as plot_curves,
    plot_information as plot_information,
)
from .posteriors.plots.regions import plot_region as plot_region
from .posteriors.predictions import predict as predict
from .posteriors.predictive import predictive as predictive
from .posteriors.ranks import rank as rank
from .posteriors.rotation import rotate as rotate
from .posteriors.scores import score as score
from .posteriors.storage import load as load, save as save
from .posteriors.summary import summary as summary
from .samplers.adopt import adopt as adopt
from .samplers.dif.shift import ml1 as ml1
from .samplers.fiducial.step import FiducialStep as FiducialStep
from .samplers.fit import fit as fit
from .samplers.polytope.step import PolytopeStep as PolytopeStep
from .zoo.data import datasets as datasets
from .zoo.data.classical import ItemAnalysis as ItemAnalysis, item_analysis as item_analysis
from .zoo.data.readers import read_responses as read_responses
from .zoo.data.responses import Responses as Responses
from .zoo.distribution import ItemResponse as ItemResponse
from .zoo.items.expression import ItemType as ItemType
from .zoo.models.diagnosis import Diagnosis as Diagnosis
from .zoo.models.diagnosis.identifiability import identifiability as identifiability
from .zoo.models.dif import DIF as DIF
from .zoo.models.item_model import ItemModel as ItemModel
from .zoo.models.presets import (
    Graded as Graded,
    Logistic as Logistic,
    Nominal as Nominal,
    PartialCredit as PartialCredit,
)
from .zoo.models.private.model import PrivateTable as PrivateTable
from .zoo.models.private.privatize import privatize as privatize
from .zoo.models.private.release import Release as Release
from .zoo.models.rasch import Rasch as Rasch
from .zoo.models.rasch.parties import recode_by_party as recode_by_party
from .zoo.runtime.errors import InputError as InputError, ItemzooWarning as ItemzooWarning

__version__: str

"""The models by name, for the command line and for saved results."""

from .dif import DIF
from .graded import Graded
from .logistic import Logistic
from .model import Model

MODELS: dict[str, type[Model]] = {model.name: model for model in (Graded, Logistic, DIF)}

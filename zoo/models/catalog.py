"""The models by name, for the command line and for saved results."""

from .base import BaseModel
from .diagnosis import Diagnosis
from .dif import DIF
from .item_model import ItemModel
from .presets import Graded, Logistic, Nominal, PartialCredit
from .private.model import PrivateTable
from .rasch import Rasch

MODELS: dict[str, type[BaseModel]] = {
    model.name: model
    for model in (
        *(Graded, Logistic, PartialCredit, Nominal, ItemModel),
        *(DIF, Rasch, Diagnosis, PrivateTable),
    )
}

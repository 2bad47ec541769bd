"""The built-in types of item, by name."""

from .family import Family
from .graded import GradedItems
from .logistic import FourParameter, OneParameter, ThreeParameter, TwoParameter
from .nominal import NominalItems
from .partial_credit import GeneralisedPartialCredit, MastersPartialCredit
from .rating_scale import GeneralisedRatingScale, RatingScale

TYPES: dict[str, type[Family]] = {
    family.name: family
    for family in (
        *(OneParameter, TwoParameter, ThreeParameter, FourParameter),
        GradedItems,
        *(GeneralisedPartialCredit, MastersPartialCredit),
        *(GeneralisedRatingScale, RatingScale),
        NominalItems,
    )
}

"""The warning that joint estimates are inconsistent for short tests (Chen et al., Remark 2)."""

from ...zoo.models.rasch import Rasch


def short_test(model: Rasch, method: str) -> list[str]:
    """`cml` leaves this bias only in its rows. The posterior has twice that of `jml`."""
    biased = model.joint_bias > (0.5 if method == "nuts" else 1)
    biased &= model.is_row | (method != "cml")
    remedy = "Fit the short tests apart." if method == "cml" else "The method `cml` is free of it."
    return [
        f"The estimates of {model.naming(biased)} are too spread out, as they rest on persons or "
        f"items with few responses. The intervals do not allow for that bias. {remedy}"
    ] * bool(biased.any())

"""How large an item model may be, and when it counts as a large one."""

from ...runtime.errors import InputError

MANY_ITEMS = 300  # with more, nothing has a value for each pair of items if that can be avoided
MAX_DENSE_ITEMS = 2000  # for all that does have one
MAX_LARGE_FACTORS = 4


def too_many_items(user: str, n_items: int) -> str:
    """Return the refusal of something that takes only `MAX_DENSE_ITEMS`."""
    return f"{user} takes at most {MAX_DENSE_ITEMS:,} items; got {n_items:,}."


def check_dense_items(user: str, n_items: int, remedy: str = "") -> None:
    if n_items > MAX_DENSE_ITEMS:
        raise InputError(f"{too_many_items(user, n_items)} {remedy}".strip())

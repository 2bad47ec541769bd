"""How large an item model may be, and when it counts as a large one."""

from ...runtime.errors import InputError

MANY_ITEMS = 300  # with more, nothing has a value for each pair of items if that can be avoided
MAX_DENSE_ITEMS = 2000  # for all that does have one
MAX_LARGE_FACTORS = 4


def check_dense_items(user: str, n_items: int, remedy: str = "") -> None:
    if n_items > MAX_DENSE_ITEMS:
        message = f"{user} takes at most {MAX_DENSE_ITEMS:,} items; got {n_items:,}. {remedy}"
        raise InputError(message.strip())

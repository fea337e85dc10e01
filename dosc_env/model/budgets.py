"""The size limits, which are enforced before anything is allocated."""

import math

from dosc_env.errors import InputError

MAX_AGENTS = 100_000
MAX_HORIZON = 10_000_000
MAX_DIMENSION = 500
MAX_JOINT = 200  # the states and inputs of a team that is taken as one problem
MAX_PREVIEW = 10_000
MAX_MESSAGE_DELAY = 10_000
MAX_LINKS = 5_000_000
MAX_NUMBERS = 250_000_000  # in any one array: 2 GB of float64


def within_budget(what: str, *shape: int) -> None:
    """Refuse an array that is too large, before anything is allocated.

    Args:
        what: What the error calls it.
        *shape: Its sizes.
    """
    if math.prod(shape) > MAX_NUMBERS:
        raise InputError(
            f"{what} would hold {math.prod(shape):,} numbers, past the limit of {MAX_NUMBERS:,}: "
            "make the problem smaller."
        )

"""What a file says of a plant beside A and B: its sampling time Ts, and the E of E x' = Ax + Bu."""

import numpy as np

from dosc_env.errors import InputError
from dosc_env.readers.reading import Variables


def conflict(present: Variables, name: str, states: int, has_step: bool | None) -> str | None:
    """Why the variables in the same struct as `name` forbid taking it as the plant's A, if so."""
    for other, read in present.items() if has_step is not None else ():
        struct, _, field = other.rpartition(".")
        if struct != name.rpartition(".")[0] or field.lower() not in ("ts", "dt", "e"):
            continue
        try:
            value = read()
        except InputError:  # such as an expression, which we take to be neither 0 nor I
            value = np.full((states, states), np.nan)
        if field.lower() == "e":
            if value.shape == (states, states) and not np.array_equal(value, np.eye(states)):
                return f"{other} is not I. If this is a descriptor system, save E\\A and E\\B alone"
        elif value.size and has_step and value.any():
            return f"{other} is not 0. If the plant is sampled already, leave out step"
        elif value.size and not has_step and not value.any():
            return f"{other} is 0. If the plant is in continuous time, set step to sample it"
    return None

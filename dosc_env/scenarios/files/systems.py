"""The tables [system] and [plant]: matrices or a transfer function, in discrete time or not."""

import re
from typing import NamedTuple

import numpy as np

from dosc_env.model import checks, transfer
from dosc_env.model.arrays import Array
from dosc_env.model.dynamics import Plant, checked_plant, dynamics_of
from dosc_env.model.system import LinearSystem, zero_order_hold
from dosc_env.scenarios.files import matrices
from dosc_env.scenarios.files.sections import Section

_FRACTION = ("numerator", "denominator")
_ROOTS = ("zeros", "poles", "gain")


class Model(NamedTuple):
    """[system], with A and B as they were written: in continuous time if there is a `step`."""

    system: LinearSystem
    written: dict[str, Array]
    step: float | None
    is_chain: bool  # whether it was given by its roots


def _allow(section: Section, beside_matrices: tuple[str, ...], always: tuple[str, ...]) -> bool:
    """Refuse unknown keys, and say whether the table holds a transfer function."""
    own = ("A", "B", "file", *beside_matrices)
    file_keys = ("variable", "not_missing") if "file" in section else ()
    section.allow((*own, *_FRACTION, *_ROOTS, "step", *file_keys, *always))
    is_fraction, is_chain = any(key in section for key in _FRACTION), _is_chain(section)
    for key in own:
        if is_fraction and key in section:
            raise section.error(f"give {key} or a numerator and a denominator, not both.", key)
    for key in (*own, *_FRACTION):
        if is_chain and key in section:
            raise section.error(f"give {key} or zeros, poles and a gain, not both.", key)
    return is_fraction or is_chain


def _is_chain(section: Section) -> bool:
    return any(key in section for key in _ROOTS)


def _roots(section: Section, key: str) -> list[complex]:
    """A list of numbers. TOML has no complex ones, so those stand in quotes, as "-1+2j"."""
    listed = section.require(key)
    try:
        # Through text, true and a nested list are refused too.
        spelled = [str(root) for root in (listed if isinstance(listed, list) else [listed])]
        return [complex(re.sub(r"\s*([-+])\s*", r"\1", root).replace("i", "j")) for root in spelled]
    except ValueError:
        cause = f'{key} must list numbers, with complex ones in quotes: [-3, "-1+2j", "-1-2j"].'
        raise section.error(cause, key) from None


def _realised(section: Section, step: float | None) -> transfer.Matrices:
    if _is_chain(section):
        zeros = _roots(section, "zeros") if "zeros" in section else []
        poles, gain = _roots(section, "poles"), section.require("gain")
        with section.at():
            return transfer.realisation_of_roots(zeros, poles, gain, step)
    numerator, denominator = (matrices.polynomials(section, key) for key in _FRACTION)
    with section.at():
        return transfer.realisation(numerator, denominator, step)


def _step(section: Section) -> float | None:
    if section.get("step", False) is False:
        return None
    with section.at("step"):
        return checks.positive("step", section.get("step"))


def model(section: Section, inputs: int | None) -> Model:
    """What controllers are told. `inputs` is k, if the rest of the file tells it."""
    is_fraction, step = _allow(section, ("C",), ("input_delay",)), _step(section)
    C: Array | None
    if is_fraction:
        A, B, C = _realised(section, step)
    else:
        A, B = matrices.plant(section, inputs, step is not None).values()
        d = len(A) if A.ndim else None
        C = np.atleast_2d(matrices.matrix(section, "C", d)) if "C" in section else None
    with section.at():
        made = LinearSystem.from_continuous(A, B, step, C) if step else LinearSystem(A, B, C)
    return Model(made, {"A": A, "B": B}, step, _is_chain(section))


def _plant_step(section: Section, told: Model) -> float | None:
    """Nothing in a matrix says which time it is in, so the model's step is never assumed."""
    step = _step(section)
    if told.step and "step" not in section:
        raise section.error(
            f"plant needs a step, as the system has one: step = {told.step:g} if it is in "
            "continuous time too, or step = false if it is sampled already."
        )
    if step and told.step and step != told.step:
        raise section.error(f"step must be the system's, {told.step:g}: one round.", "step")
    return step


def _plant_matrices(section: Section, told: Model, step: float | None) -> tuple[Array, Array]:
    """A matrix that is left out is the model's."""
    known = {"A": told.system.A, "B": told.system.B}
    if step:
        known = told.written if told.step else {}
    names = [name for name in "AB" if name in section or "file" in section or name not in known]
    if not names:
        raise section.error("plant needs A, B or both, a file, or a numerator and a denominator.")
    d, k = told.system.B.shape
    found = known | matrices.plant(section, k, step is not None, names)
    for name, shape in (("A", (d, d)), ("B", (d, k))):
        given = found[name]
        if given.shape != shape and shape[1] == 1 and given.shape[1:] == (d,):
            found[name] = given[..., None]  # MATLAB drops a last axis of length 1
        elif given.ndim == 3 and given.shape[1:] != shape == given.shape[:2]:
            raise section.error(
                f"The {name} of plant has shape {given.shape}, with the rounds last: put them "
                f"first, as permute({name}, [3 1 2]) does in MATLAB.",
                name,
            )
    return found["A"], found["B"]


def true_plant(section: Section, told: Model, horizon: int) -> Plant:
    """The dynamics that the agents meet."""
    is_fraction, step = _allow(section, (), ()), _plant_step(section, told)
    if is_fraction:
        A, B, C = _realised(section, step)
        if _is_chain(section) != told.is_chain:
            raise section.error(
                "plant must have the system's states: give both by zeros, poles and a gain, or "
                "neither."
            )
        # With more entries, which states are kept depends on the poles that they share.
        if len(C) * B.shape[1] > 1 or not np.array_equal(C, told.system.output_matrix):
            raise section.error(
                "plant must have the system's states: give both as transfer functions of one "
                "order with one input and one output, or both as matrices."
            )
    else:
        A, B = _plant_matrices(section, told, step)
    with section.at():
        dynamics = dynamics_of(checked_plant((A, B), told.system), horizon)
        if A.ndim == B.ndim == 2:
            return LinearSystem.from_continuous(A, B, step) if step else LinearSystem(A, B)
        return zero_order_hold(dynamics.A, dynamics.B, step) if step else (A, B)

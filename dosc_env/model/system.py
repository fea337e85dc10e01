"""The plant that every agent has a copy of."""

import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy
from numpy.typing import ArrayLike

from dosc_env.errors import InputError, InputWarning
from dosc_env.model import budgets, checks, transfer
from dosc_env.model.arrays import Array
from dosc_env.model.stability import nearest_riccati_gain, spectral_radius


def plant_matrices(A: ArrayLike, B: ArrayLike) -> tuple[Array, Array]:
    """A and B as arrays, if their shapes make a plant."""
    A, B = checks.real_array("A", A), checks.real_array("B", B)
    if A.ndim != 2 or A.shape[0] != A.shape[1] or not A.size:
        raise InputError(f"A must be a square matrix, shape (d, d), but has shape {A.shape}.")
    if B.ndim != 2 or len(B) != len(A) or not B.size:
        raise InputError(
            f"B must have shape ({len(A)}, k), a row for each state, but has shape {B.shape}."
        )
    checks.integer("The number of states or inputs", max(B.shape), high=budgets.MAX_DIMENSION)
    return A, B


def zero_order_hold(A: Array, B: Array, step: float) -> tuple[Array, Array]:
    """Sample x' = Ax + Bu exactly, with u held for `step`: exp(step · [[A, B], [0, 0]]).

    A and B may have a leading axis of rounds, the same for both.
    """
    d, k = B.shape[-2:]
    with np.errstate(all="ignore"):
        both = scipy.linalg.expm(step * np.block([[A, B], [np.zeros((*B.shape[:-2], k, d + k))]]))
    if not np.isfinite(both).all():
        raise InputError(f"The plant overflows within one step of {step:g}: use a shorter step.")
    return both[..., :d, :d], both[..., :d, d:]


def delayed_matrices(A: Array, B: Array, rounds: int) -> tuple[Array, Array]:
    """A and B for the state (x, u[t − rounds], …, u[t − 1]), with any leading axes of theirs."""
    d, k = B.shape[-2:]
    size = d + rounds * k
    checks.integer("The number of states with this delay", size, high=budgets.MAX_DIMENSION)
    shape = (*np.broadcast_shapes(A.shape[:-2], B.shape[:-2]), size, size)
    budgets.within_budget("The delayed plant", *shape)
    queue = np.zeros(shape)
    queue[..., :d, :d], queue[..., :d, d : d + k] = A, B
    queue[..., d:, d:] = np.eye(size - d, k=k)
    return queue, np.eye(size, k, k=k - size)


def _hold_time(model: Any, step: float | None) -> float | None:
    """The step at which to sample a python-control or SciPy model; None if it is sampled."""
    # SciPy marks continuous time by None, python-control by 0 (its None means "either").
    if not model.dt:
        if step is None:
            raise InputError("The model is not in discrete time: pass step=<sampling time>.")
        return step
    if step is not None and model.dt is not True and not np.isclose(step, model.dt, atol=0):
        raise InputError(f"The model is already sampled every {model.dt}: leave out step.")
    return None


def _is_transfer_function(model: object) -> bool:
    return hasattr(model, "dt") and (hasattr(model, "den") or hasattr(model, "to_tf"))


def _parts(model: Any) -> tuple[object, ...]:
    """A library's transfer function as (zeros, poles, gain) if it keeps those, else as a pair."""
    if hasattr(model, "gain"):
        return model.zeros, model.poles, model.gain
    fraction = model if hasattr(model, "den") else model.to_tf()
    return fraction.num, fraction.den


def _refuse_frequency_response(model: object) -> None:
    if hasattr(model, "omega"):
        raise InputError(
            "The model is frequency-response data, which has no states: fit a transfer function "
            "or a state-space model to it, and pass that."
        )


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """x[t+1] = A x[t] + B u[t] + w[t]. A plant that no gain stabilises is refused.

    Attributes:
        A: Shape (d, d).
        B: Shape (d, k).
        C: Shape (outputs, d). The `output` track shows y = Cx and noise; None shows every state.
        neutral_gain: The LQR gain for Q = I and R = I, shape (k, d). Feedback is u = Kx, so the
            closed loop is A + BK. Where the units put a pole of that loop within rounding of the
            unit circle, it is the nearest gain that is stable.
    """

    A: Array
    B: Array
    C: Array | None = None
    neutral_gain: Array = field(init=False, repr=False)

    if TYPE_CHECKING:  # it takes more than it holds

        def __init__(self, A: ArrayLike, B: ArrayLike, C: ArrayLike | None = None) -> None: ...

    def __post_init__(self) -> None:
        A, B = plant_matrices(self.A, self.B)
        C = None if self.C is None else checks.real_array("C", self.C)
        if C is not None and (C.ndim != 2 or C.shape[1] != len(A) or not C.size):
            raise InputError(
                f"C must have shape (outputs, {len(A)}), a column for each state, but has shape "
                f"{C.shape}."
            )
        gain, _ = nearest_riccati_gain(A, B, np.eye(len(A)), np.eye(B.shape[1]))
        if gain is None:
            raise InputError(
                "The plant cannot be stabilised: A has a mode on or outside the unit circle "
                f"(spectral radius {spectral_radius(A):.6g}) that B does not reach. Add an input "
                "that acts on it; for continuous-time matrices use LinearSystem.from_continuous."
            )
        vars(self).update(A=A, B=B, C=C, neutral_gain=checks.real_array("K", gain))

    @classmethod
    def from_continuous(
        cls, A: ArrayLike, B: ArrayLike, step: float, C: ArrayLike | None = None
    ) -> Self:
        """Sample x' = Ax + Bu with a zero-order hold.

        Args:
            A: Shape (d, d).
            B: Shape (d, k).
            step: The sampling time.
            C: Shape (outputs, d), which sampling leaves as it is.
        """
        return cls(*zero_order_hold(*plant_matrices(A, B), checks.positive("step", step)), C)

    @classmethod
    def from_state_space(cls, model: "scipy.signal.StateSpace", step: float | None = None) -> Self:
        """Take A, B and C from a model. A D that is not zero is left out, with a warning.

        Args:
            model: A python-control or SciPy `StateSpace`. A transfer function goes on to
                `from_transfer_function`.
            step: The sampling time for a continuous-time model; a discrete-time one keeps its own.
        """
        _refuse_frequency_response(model)
        if not all(hasattr(model, name) for name in ("A", "B", "dt")):
            if _is_transfer_function(model):
                return cls.from_transfer_function(model, step)
            raise InputError(
                f"{type(model).__name__} is not a state-space model: convert it with "
                "control.ss(model) or model.to_ss()."
            )
        step, C = _hold_time(model, step), model.C if np.size(getattr(model, "C", ())) else None
        if np.any(getattr(model, "D", 0)):
            doubt = "The model's D is not zero, and is left out: the output track shows y = Cx."
            warnings.warn(doubt, InputWarning, stacklevel=2)
        A, B = model.A, model.B
        return cls(A, B, C) if step is None else cls.from_continuous(A, B, step, C)

    @classmethod
    def from_transfer_function(cls, model: Any, step: float | None = None) -> Self:
        """Realise a strictly proper transfer function. The first states are its outputs.

        With several inputs or outputs, a pole that entries share is realised once. An output that
        is a combination of earlier ones is no state; `C` always gives y.

        Args:
            model: A python-control or SciPy transfer function; or (numerator, denominator) with
                the highest power first, nested by output and then input if there are several; or
                (zeros, poles, gain). Roots, also those of SciPy's `ZerosPolesGain`, are never
                multiplied out. Polynomials that are too ill-conditioned to trust get a warning.
            step: The sampling time for a continuous-time model; a discrete-time one keeps its own.
                A pair or a triple is in s if `step` is given, and in z if not.
        """
        _refuse_frequency_response(model)
        if _is_transfer_function(model):
            step, model = _hold_time(model, step), _parts(model)
        if not isinstance(model, tuple | list) or len(model) not in (2, 3):
            raise InputError(
                "model must be a python-control or SciPy transfer function, a pair (numerator, "
                f"denominator) or a triple (zeros, poles, gain), not {model!r:.60}."
            )
        if len(model) == 2:
            A, B, C = transfer.realisation(model[0], model[1], step)
        else:
            A, B, C = transfer.realisation_of_roots(model[0], model[1], model[2], step)
        return cls(A, B, C) if step is None else cls.from_continuous(A, B, step, C)

    def delayed(self, rounds: int) -> Self:
        """x[t+1] = A x[t] + B u[t − rounds], on the state (x, u[t − rounds], …, u[t − 1]).

        Its outputs are this plant's. `Scenario.delayed` also carries the costs and disturbances.

        Args:
            rounds: The input delay, a whole number from 0.
        """
        if not checks.integer("rounds", rounds, 0):
            return self
        A, B = delayed_matrices(self.A, self.B, rounds)
        return type(self)(A, B, np.pad(self.output_matrix, ((0, 0), (0, len(A) - len(self.A)))))

    @property
    def state_size(self) -> int:
        """d."""
        return len(self.B)

    @property
    def action_size(self) -> int:
        """k."""
        return int(self.B.shape[1])

    @property
    def output_size(self) -> int:
        """The size of y."""
        return len(self.A if self.C is None else self.C)

    @property
    def output_matrix(self) -> Array:
        """C, or the identity if there is none."""
        return np.eye(len(self.A)) if self.C is None else self.C

    def checked_gain(self, name: str, gain: ArrayLike | None) -> Array:
        """`gain` as an array of shape (k, d).

        Args:
            name: What the error calls it.
            gain: K; None is the zero gain.
        """
        shape = self.B.shape[::-1]
        matrix = np.zeros(shape) if gain is None else checks.real_array(name, gain)
        if matrix.shape != shape:
            raise InputError(f"{name} must have shape (k, d) = {shape}, not {matrix.shape}.")
        return matrix

    def stabilising_gain(self, name: str, gain: ArrayLike | None) -> Array:
        """`checked_gain`, and refuse a gain under which the state grows exponentially.

        Args:
            name: What the error calls it.
            gain: K; None is the zero gain.
        """
        matrix = self.checked_gain(name, gain)
        radius = spectral_radius(self.A + self.B @ matrix)
        if radius > 1 + 1e-6:
            raise InputError(
                f"With this {name}, A + BK has spectral radius {radius:.4g}. Pass a stabilising "
                f"{name}, such as system.neutral_gain; feedback is u = Kx, so negate "
                "python-control's gain."
            )
        return matrix

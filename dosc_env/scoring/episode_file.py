"""Episodes on disk: plain arrays and JSON in one .npz file; docs/formats.md has the layout."""

import math
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
import scipy

from dosc_env import storage
from dosc_env.errors import InputError, NoAnswerError
from dosc_env.model.arrays import Array
from dosc_env.model.compressors import FLOAT_BITS
from dosc_env.model.cost_sequence import CostSequence, Size
from dosc_env.model.costs import Custom
from dosc_env.model.coupling import OBJECTIVES, Coupling, completed
from dosc_env.model.dynamics import Dynamics
from dosc_env.model.limits import ActionLimits, StateLimits
from dosc_env.model.system import LinearSystem
from dosc_env.model.terms import FunctionTerm, PenaltyTerm, QuadraticTerm, Term
from dosc_env.scoring.problem import Problem

FORMAT, FORMAT_VERSION = "dosc-env episode", 5
_SCALARS = (
    "scenario_name",
    "seed",
    "diverged",
    "rounds",
    "clipped",
    "metrics",
    "seconds_per_round",
)
_ARRAYS = (
    *("totals", "cost_curve", "disagreement_curve"),
    *("states", "actions", "local_costs", "network_costs"),
)
_NEW_IN_VERSION_2 = ("action_low", "action_high", "starts", "plant_A", "plant_B")
_SENT = ("numbers_mixed", "bits_sent")
_VIOLATIONS = ("violation", "peak_violation")


def _not_stored(*_: object) -> NoReturn:
    raise NoAnswerError(
        "This episode's custom cost is code, which a file does not hold: "
        "load it with load_episode(path, custom=[the costs.Custom, …])."
    )


def _described(term: Term) -> dict[str, object]:
    if isinstance(term, PenaltyTerm):
        knee = None if math.isinf(term.knee) else float(term.knee)
        return {"kind": "penalty", "start": term.start, "stop": term.stop, "knee": knee}
    return {"kind": "quadratic" if isinstance(term, QuadraticTerm) else "custom"}


def write(path: storage.PathLike, problem: Problem, fields: Mapping[str, Any]) -> None:
    """Store an episode's problem and its other `fields`."""
    costs = problem.costs
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **{name: fields[name] for name in _SCALARS},
        **{name: None if math.isnan(fields[name]) else fields[name] for name in _SENT},
        "liars": problem.liars,
        "objective": problem.objective,
        "information": fields["information"],
        "max_action": problem.max_action,
        "adaptive": problem.adaptive,
        "size": costs.size,
        "terms": [_described(term) for term in costs.terms],
    }
    arrays = {name: fields[name] for name in _ARRAYS}
    arrays |= {"A": problem.system.A, "B": problem.system.B, "disturbances": problem.disturbances}
    wider = (*problem.limits, problem.starts, *problem.dynamics)
    arrays |= dict(zip(_NEW_IN_VERSION_2, wider, strict=True))
    if problem.state_limits is not None:
        arrays["state_limits"] = np.array(problem.state_limits)
        arrays["violations"] = np.array([fields[name] for name in _VIOLATIONS])
    if (coupling := problem.coupling) is not None:
        header["coupling"] = coupling.G if isinstance(coupling.G, str) else "matrix"
        arrays |= {"coupling_E": coupling.states, "coupling_F": coupling.actions}
        if not isinstance(coupling.G, str):
            G = scipy.sparse.coo_array(coupling.G)
            arrays |= {"coupling_places": np.array((G.row, G.col)), "coupling_weights": G.data}
    optional = {"C": problem.system.C, "agent_curves": fields["agent_curves"]}
    arrays |= {name: array for name, array in optional.items() if array is not None}
    for i, (term, schedule) in enumerate(zip(costs.terms, costs.schedules, strict=True)):
        arrays[f"schedule_{i}"] = schedule
        arrays |= {f"term_{i}_{j}": table for j, table in enumerate(term.tables)}
    storage.write_atomically(path, storage.pack(header, arrays))


def _costs(header: storage.Header, arrays: dict[str, Array], custom: list[Custom]) -> CostSequence:
    size, terms = Size(*header["size"]), list[Term]()
    wanted = sum(term["kind"] == "custom" for term in header["terms"])
    if custom and len(custom) != wanted:
        raise InputError(f"The episode has {wanted} custom costs, but {len(custom)} were given.")
    for i, term in enumerate(header["terms"]):
        tables = arrays[f"term_{i}_0"], arrays[f"term_{i}_1"]
        if term["kind"] == "quadratic":
            terms.append(QuadraticTerm(*tables))
        elif term["kind"] == "penalty":
            knee = math.inf if term["knee"] is None else term["knee"]
            terms.append(
                PenaltyTerm(*tables, arrays[f"term_{i}_2"], term["start"], term["stop"], knee)
            )
        else:
            given = custom.pop(0) if custom else None
            functions = (given.value, given.gradient) if given else (_not_stored, _not_stored)
            terms.append(FunctionTerm(*tables, arrays[f"term_{i}_2"], *functions, size.state_size))
    return CostSequence(
        tuple(terms), tuple(arrays[f"schedule_{i}"] for i in range(len(terms))), size
    )


def _wider(path: storage.PathLike, size: Size, arrays: dict[str, Array]) -> dict[str, Any]:
    """The keywords of `Problem` that version 1 lacks. A wrong shape might broadcast unnoticed."""
    horizon, n, d, k = size
    low, high, starts, A, B = (arrays[name] for name in _NEW_IN_VERSION_2)
    box = arrays.get("state_limits")  # which came with version 3
    fits = {
        "state limits": box is None or (box.shape, arrays["violations"].shape) == ((2, d), (2,)),
        "action limits": low.shape == high.shape == (k,) and (low < high).all(),
        "initial states": starts.shape in ((1, d), (n, d)),
        "true dynamics": (A.shape, B.shape) in [((t, d, d), (t, d, k)) for t in (1, horizon)],
        "disturbances": arrays["disturbances"].shape[1:] in ((d,), (n, d)),
    }
    for what, valid in fits.items():
        if not valid:
            raise InputError(f"{path} is damaged: its {what} do not fit its sizes.")
    return {
        "limits": ActionLimits(low, high),
        "starts": starts,
        "dynamics": Dynamics(A, B),
        "state_limits": None if box is None else StateLimits(*box),
    }


def _liars(path: storage.PathLike, header: storage.Header) -> tuple[int, ...]:
    liars = header["liars"] if header["format_version"] >= 4 else []
    agents = range(Size(*header["size"]).n_agents)
    if type(liars) is not list or not all(i in agents for i in liars) or len(liars) >= len(agents):
        raise InputError(f"{path} is damaged: its liars do not fit its sizes.")
    return tuple(liars)


def _team(
    path: storage.PathLike, header: storage.Header, arrays: dict[str, Array], system: LinearSystem
) -> dict[str, Any]:
    """The keywords of `Problem` that came with version 5."""
    if header["format_version"] < 5:
        return {}
    objective, G, n = header["objective"], header.get("coupling"), Size(*header["size"]).n_agents
    if objective not in OBJECTIVES or (G is not None and objective != "team") or G == "neighbours":
        raise InputError(f"{path} is damaged: its objective or its coupling is unknown.")
    if G is None:
        return {"objective": objective}
    try:
        if G == "matrix":
            entries = arrays["coupling_weights"], tuple(arrays["coupling_places"])
            G = scipy.sparse.csr_array(entries, shape=(n, n))
        coupling = Coupling(G, states=arrays["coupling_E"], actions=arrays["coupling_F"])
        return {"objective": objective, "coupling": completed(coupling, n, system)}
    except (TypeError, ValueError):
        raise InputError(f"{path} is damaged: its coupling does not fit its sizes.") from None


def read(path: storage.PathLike, custom: list[Custom]) -> tuple[Problem, dict[str, Any]]:
    """What `write` was given, with the functions of the `custom` costs put back."""
    header, arrays = storage.unpack(path, FORMAT, FORMAT_VERSION)
    first_version = header["format_version"] == 1
    try:
        system = LinearSystem(arrays["A"], arrays["B"], arrays.get("C"))
        problem = Problem(
            system,
            arrays["disturbances"],
            _costs(header, arrays, custom),
            header["max_action"],
            header["adaptive"],
            liars=_liars(path, header),
            **_team(path, header, arrays, system),
            **({} if first_version else _wider(path, Size(*header["size"]), arrays)),
        )
        fields = {name: header[name] for name in _SCALARS} | {
            name: arrays[name] for name in _ARRAYS
        }
        fields["information"] = "full" if first_version else header["information"]
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}.") from None
    if header.get("numbers_mixed") is not None:
        fields["numbers_mixed"] = header["numbers_mixed"]
        bits = header.get("bits_sent")  # which came with version 4
        fields["bits_sent"] = FLOAT_BITS * header["numbers_mixed"] if bits is None else bits
    if problem.state_limits is not None:
        fields |= zip(_VIOLATIONS, arrays["violations"].tolist(), strict=True)
    fields["trace"] = np.hstack((arrays["states"][:-1, 0], arrays["actions"][:, 0]))
    return problem, fields | {"agent_curves": arrays.get("agent_curves")}

"""Episodes on disk: plain arrays and JSON in one .npz file; docs/formats.md has the layout."""

import math
from typing import Any, NoReturn

from dosc_env import storage
from dosc_env.errors import InputError, NoAnswerError
from dosc_env.model.checks import Array
from dosc_env.model.cost_sequence import CostSequence, Size
from dosc_env.model.system import LinearSystem
from dosc_env.model.terms import FunctionTerm, PenaltyTerm, QuadraticTerm, Term
from dosc_env.scoring.episode import Episode, Problem

FORMAT, FORMAT_VERSION = "dosc-env episode", 1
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


def _not_stored(*_: Any) -> NoReturn:
    raise NoAnswerError(
        "This episode's custom cost is code, which a file does not hold: "
        "load it with load_episode(path, custom=[the costs.Custom, …])."
    )


def _described(term: Term) -> dict[str, Any]:
    if isinstance(term, PenaltyTerm):
        start, stop, knee = term.form
        knee = None if math.isinf(knee) else float(knee)
        return {"kind": "penalty", "start": start, "stop": stop, "knee": knee}
    return {"kind": "quadratic" if isinstance(term, QuadraticTerm) else "custom"}


def save_episode(episode: Episode, path: storage.PathLike) -> None:
    problem, costs = episode.problem, episode.problem.costs
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        **{name: getattr(episode, name) for name in _SCALARS},
        "max_action": problem.max_action,
        "adaptive": problem.adaptive,
        "size": costs.size,
        "terms": [_described(term) for term in costs.terms],
    }
    arrays = {name: getattr(episode, name) for name in _ARRAYS}
    arrays |= {"A": problem.system.A, "B": problem.system.B, "disturbances": problem.disturbances}
    for i, (term, schedule) in enumerate(zip(costs.terms, costs.schedules, strict=True)):
        arrays[f"schedule_{i}"] = schedule
        arrays |= {f"term_{i}_{j}": table for j, table in enumerate(term.tables)}
    storage.write_atomically(path, storage.pack(header, arrays))


def _costs(header: Any, arrays: dict[str, Array], custom: list[Any]) -> CostSequence:
    size, terms = Size(*header["size"]), list[Term]()
    wanted = sum(term["kind"] == "custom" for term in header["terms"])
    if custom and len(custom) != wanted:
        raise InputError(f"The episode has {wanted} custom costs, but {len(custom)} were given.")
    for i, term in enumerate(header["terms"]):
        count = 2 if term["kind"] == "quadratic" else 3
        tables = tuple(arrays[f"term_{i}_{j}"] for j in range(count))
        if term["kind"] == "quadratic":
            terms.append(QuadraticTerm(tables))
        elif term["kind"] == "penalty":
            knee = math.inf if term["knee"] is None else term["knee"]
            terms.append(PenaltyTerm(tables, (term["start"], term["stop"], knee)))
        else:
            given = custom.pop(0) if custom else None
            functions = (given.value, given.gradient) if given else (_not_stored, _not_stored)
            terms.append(FunctionTerm(tables, (*functions, size.state_size)))
    return CostSequence(
        tuple(terms), tuple(arrays[f"schedule_{i}"] for i in range(len(terms))), size
    )


def load_episode(path: storage.PathLike, *, custom: Any = ()) -> Episode:
    """Read what `Episode.save` wrote. Comparators and regret work on it as on the original.

    A `costs.Custom` is code, so it is not stored: list those in `custom`, in order, to use the
    comparators. Trajectories and costs are there without it.
    """
    header, arrays = storage.unpack(path, FORMAT, FORMAT_VERSION)
    try:
        problem = Problem(
            LinearSystem(arrays["A"], arrays["B"]),
            arrays["disturbances"],
            _costs(header, arrays, list(custom)),
            header["max_action"],
            header["adaptive"],
        )
        fields: dict[str, Any] = {name: header[name] for name in _SCALARS} | {
            name: arrays[name] for name in _ARRAYS
        }
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}.") from None
    return Episode(problem=problem, **fields)

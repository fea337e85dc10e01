"""What a study finds wrong with its own numbers, and with what its controllers declare."""

from collections.abc import Sequence

from dosc_env.contract.probes import unknown_words, words
from dosc_env.scoring.controller import Controller
from dosc_env.study.records import Record

# For records that have no proven bound: the accuracy that their solver was run to.
_UNPROVEN_SHARE, _UNPROVEN_AMOUNT = 1e-4, 1e-8


def _floor(comparators: Record) -> float | None:
    """What no total can lie under, with rounding allowed for."""
    cost, tolerance = comparators.get("clairvoyant_cost"), comparators.get("floor_tolerance")
    if cost is None:
        return None
    if tolerance is None:
        tolerance = _UNPROVEN_SHARE * abs(cost) + _UNPROVEN_AMOUNT
    return float(cost - tolerance)


def _under_floor(name: str, total: float | None, comparators: Record) -> list[str]:
    if (floor := _floor(comparators)) is None or total is None or total >= floor:
        return []
    return [
        f"{name}, {total:.7g}, is under the clairvoyant floor of "
        f"{comparators['clairvoyant_cost']:.7g}, so one of them is wrong. A custom cost "
        "must be convex, and depend on its arguments alone."
    ]


def _under_own_floor(run: Record, agents: list[Record]) -> list[str]:
    """The first agent's errors, of those that have any against a floor of their own."""
    for i, own in enumerate(agents):
        total = (run.get("agent_costs") or [None] * len(agents))[i]
        found = _under_floor(f"Agent {i}'s total", total, own)
        found += _under_floor(f"Agent {i}'s best linear gain's cost", own["best_linear_cost"], own)
        if found:
            return found
    return []


def errors_of(run: Record, comparators: Record) -> tuple[str, ...]:
    """Each comparator that failed on this run's episode, and each total under the floor."""
    found = list(comparators.get("notes", ()))
    if comparators.get("status") == "failed":
        found.append(f"No comparators: {comparators['note']}")
    # The floor is the worst agent's, which an agent that has its own may well lie under.
    keys = ("cost",) if "per_agent" in comparators else ("cost", "best_agent_cost")
    agents = [run[key] for key in keys if run.get(key) is not None]
    totals = {
        "An agent's total": min(agents, default=None),
        "The best linear gain's cost": comparators.get("best_linear_cost"),
        "The best affine policy's cost": comparators.get("best_affine_cost"),
        "LQR's cost": comparators.get("lqr_cost"),
    }
    for name, total in totals.items():
        found += _under_floor(name, total, comparators)
    return (*found, *_under_own_floor(run, comparators.get("per_agent", [])))


def failed_claims(run: Record, check: Record) -> dict[str, str]:
    """What the `check` or the `run` itself saw, by the attribute that it belies."""
    found: dict[str, str] = dict(check.get("failed_claims", {}))
    declared, sent = run.get("numbers_declared"), run.get("numbers_sent")
    if declared is not None and sent is not None and declared < sent:
        found["numbers_sent"] = f"it declares {declared}, but sends {sent} in the mean round."
    return found


def untested(check: Record, knows: str) -> str:
    """Why the `check` gave no verdict; empty if it gave one, or if there was none to give."""
    if check.get("status") == "failed":
        return f"Its claims are untested, as the check did not finish. {check['note']}"
    if not check.get("steady", True):
        return (
            "Its claims are untested, as it acts differently each time on one seed: draw from "
            "self.rng, and keep no state in a class or a module."
        )
    claims_nothing = "all costs" in words(knows) or words(knows) == words(Controller.knows)
    notes = "" if claims_nothing else unknown_words(knows), check.get("untested")
    return " ".join(filter(None, notes))


def changed_caveat(paths: Sequence[str]) -> str:
    """What to say of a result whose files were written to in mid-study; nothing if none was."""
    if not paths:
        return ""
    return (
        f"{', '.join(paths)} changed while the study ran, so its runs may have read different "
        "contents. Those that ended after the change are not reused: run the study again."
    )

"""Holds the package's comparators to the judges' opinions, and to a change of units."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents import Zero
from dosc_env import Summary, filters, hindsight, parallel_env, rollout_summary
from dosc_env.errors import NoAnswerError
from random_problems import judges, team_judges
from random_problems.problems import Case
from random_problems.teams import Team

PROVEN = 1e-4  # what the convex comparators promise
JUDGES_ERROR = 1e-6  # the judges' solvers meet their constraints only to a tolerance
SEARCHED = 1e-2  # how far two searches of one problem, in different units, may end apart
LAGS = 2


class Verdict(NamedTuple):
    """`outcome` is "right", "wrong" or "refused", or one of two that decide nothing.

    "unjudged": the cost is attained, and the judge's own solver stopped above it.
    "unsettled": a search kept its promises, but ended elsewhere in other units.
    """

    comparator: str
    outcome: str
    reason: str = ""


class _Posed(NamedTuple):
    """An episode, the `agent` that is on trial, and the `case` as that agent meets it."""

    case: Case
    episode: Summary
    agent: int | None
    whole: Case

    @classmethod
    def of(cls, case: Case) -> "_Posed":
        episode = rollout_summary(parallel_env(case.scenario()), Zero(), seed=0)
        if case.source:  # only the package can say what it drew
            case = replace(case, w=episode.problem.disturbances / case.states, source=None)
        agent = len(case.w) % case.network.n_agents if case.apart else None
        return cls(case.of_agent(agent or 0), episode, agent, case)

    def natural(self, gain: np.ndarray) -> np.ndarray:
        return gain * self.case.states / self.case.inputs[:, None]

    def trajectory(self, found: hindsight.Comparator) -> tuple[np.ndarray, np.ndarray]:
        return found.states / self.case.states, found.actions / self.case.inputs

    def best_fixed(self) -> hindsight.Comparator:
        gain = judges.unit_gain(self.case) * self.case.inputs[:, None] / self.case.states
        return hindsight.best_fixed(
            self.episode, filters.lags(LAGS), base_gain=gain, bias=True, agent=self.agent
        )


def _differ(first: float, second: float, tolerance: float) -> bool:
    """Costs are scaled so that a round costs about 1, so under 10⁻⁹ they are nothing."""
    return not abs(first - second) <= tolerance * min(first, second) + 1e-9


def _above(first: float, second: float, tolerance: float) -> bool:
    return first > second and _differ(first, second, tolerance)


def _faults_of_any(posed: _Posed, found: hindsight.Comparator) -> Iterator[str]:
    trajectory = posed.trajectory(found)
    if not judges.follows_the_plant(posed.case, *trajectory):
        yield "its trajectory does not follow the plant"
    if _differ(
        true := judges.cost_of(posed.case, *trajectory), found.cost / posed.case.money, 1e-7
    ):
        yield f"its trajectory costs {true:.8g}"


def _proven(
    posed: _Posed, found: hindsight.Comparator, again: float, opinion: float, faults: list[str]
) -> tuple[str, str]:
    cost, bound = found.cost / posed.case.money, found.lower_bound / posed.case.money
    faults += _faults_of_any(posed, found)
    if bound > cost or _differ(bound, cost, PROVEN):
        faults.append(f"its bound is {bound:.8g}")
    if _above(bound, opinion, JUDGES_ERROR) or _above(cost, opinion, PROVEN):
        faults.append(f"the judge finds {opinion:.8g}, and its bound is {bound:.8g}")
    if _differ(cost, again, PROVEN):
        faults.append(f"in natural units it is {again:.8g}")
    if faults:
        return "wrong", f"{cost:.8g}, but {'; '.join(faults)}"
    if _differ(cost, opinion, PROVEN):
        return "unjudged", f"{cost:.8g} is attained, and the judge only reaches {opinion:.8g}"
    return "right", ""


def _faults_of_agents(posed: _Posed, worst: hindsight.Comparator) -> Iterator[str]:
    """Each agent's floor is on its own problem, which is also the one that the environment ran."""
    whole, episode = posed.whole, posed.episode
    each = worst.per_agent or (worst,)
    if len(each) != (len(episode.totals) if whole.apart else 1):
        yield f"there are {len(each)} floors"
    if not judges.has_the_response(whole):
        yield "the plant is not the transfer function's"
    if worst.cost != max(own.cost for own in each):
        yield "it is not the worst agent's"
    for j, own in enumerate(each):
        case = whole.of_agent(j)
        actions, (low, high) = posed.trajectory(own)[1], case.range
        if ((actions < low - 1e-12 * abs(low)) | (actions > high + 1e-12 * abs(high))).any():
            yield f"agent {j} passes the limit"
        if j != (posed.agent or 0):
            yield from (
                f"for agent {j} {fault}" for fault in _faults_of_any(posed._replace(case=case), own)
            )
        idle = judges.cost_of_gain(case, 0 * case.B.T)
        if not episode.diverged and _differ(idle, episode.totals[j] / case.money, 1e-7):
            yield f"doing nothing costs agent {j} {idle:.8g}, which the environment did not charge"


def _clairvoyant(posed: _Posed, natural: _Posed) -> tuple[str, str]:
    worst = hindsight.clairvoyant(posed.episode)
    found = worst if posed.agent is None else worst.per_agent[posed.agent]
    again, faults = hindsight.clairvoyant(natural.episode).cost, _faults_of_agents(posed, worst)
    return _proven(posed, found, again, judges.floor(posed.case), list(faults))


def _best_fixed(posed: _Posed, natural: _Posed) -> tuple[str, str]:
    found, case = posed.best_fixed(), posed.case
    gain, features = judges.unit_gain(case), judges.lagged(case, LAGS)
    M = found.parameters * np.append(np.tile(case.states, LAGS), 1) / case.inputs[:, None]
    replayed = judges.played(case, lambda t, x: gain @ x + M @ features[t])
    faults = [f"M costs {replayed:.8g}"] * _differ(replayed, found.cost / case.money, 1e-5)
    return _proven(posed, found, natural.best_fixed().cost, judges.best_fixed(case, LAGS), faults)


def _rounding_of_poles(case: Case) -> float:
    """A double pole moves by the root of the rounding, and a long product has more of that."""
    return 1e-6 if case.truth is None or len(case.truth[0]) == 1 else 1e-3 / len(case.w)


def _searched(
    posed: _Posed, found: hindsight.Comparator, again: float, rivals: dict[str, float]
) -> tuple[str, str]:
    case, gain = posed.case, posed.natural(found.gain)
    cost, faults = found.cost / case.money, list(_faults_of_any(posed, found))
    offset = 0.0 if found.offset is None else found.offset / case.inputs
    if _differ(replayed := judges.cost_of_gain(case, gain, offset), cost, 1e-6):
        faults.append(f"its gain costs {replayed:.8g}")
    if gain.any() and judges.growth(case, gain) > 1 + _rounding_of_poles(case):
        faults.append("its gain is unstable")
    faults += [f"{name} costs {c:.8g}" for name, c in rivals.items() if _above(cost, c, 1e-6)]
    if faults:
        return "wrong", f"{cost:.8g}, but {'; '.join(faults)}"
    if _differ(cost, again, SEARCHED):
        return "unsettled", f"{cost:.8g}, but {again:.8g} in natural units"
    return "right", ""


def verdicts(case: Case, only: Collection[str] = ()) -> list[Verdict]:
    """One for each comparator, or `only` for those named.

    Where agents have their own, one agent's are judged, and compared with those of the problem in
    which every agent is as that one.
    """
    posed = _Posed.of(case)
    case, natural = posed.case, _Posed.of(posed.case.in_natural_units())
    linear: list[hindsight.Comparator] = []

    def best_linear() -> tuple[str, str]:
        linear.extend(
            hindsight.best_linear(each.episode, agent=each.agent) for each in (posed, natural)
        )
        neutral = posed.natural(posed.episode.problem.system.neutral_gain)
        rivals = {"zero": judges.cost_of_gain(case, 0 * neutral)}
        for name, gain in {"neutral": neutral, "LQR": judges.lqr_for_the_cost(case)}.items():
            if gain is not None and (case.truth is None or judges.growth(case, gain) < 1):
                rivals[name] = judges.cost_of_gain(case, gain)
        rivals["the grid's best"] = judges.best_on_a_grid(case)
        return _searched(posed, linear[0], linear[1].cost, rivals)

    def best_affine() -> tuple[str, str]:
        found, again = (
            hindsight.best_affine(each.episode, start=start, agent=each.agent)
            for each, start in zip((posed, natural), linear or [None, None], strict=False)
        )
        rivals = {"best_linear": linear[0].cost / case.money} if linear else {}
        return _searched(posed, found, again.cost, rivals)

    trials: dict[str, Callable[[], tuple[str, str]]] = {
        "clairvoyant": lambda: _clairvoyant(posed, natural),
        "best_fixed": lambda: _best_fixed(posed, natural),
        "best_linear": best_linear,
        "best_affine": best_affine,
    }
    found = []
    for name, trial in trials.items():
        if only and name not in only:
            continue
        try:
            found.append(Verdict(name, *trial()))
        except NoAnswerError as error:
            found.append(Verdict(name, "refused", str(error)))
    return found


def team_verdicts(team: Team) -> list[Verdict]:
    """On the simulator, the floor and the best linear gain of a team."""
    case, n = team.case, len(team.G)
    episode = rollout_summary(parallel_env(team.scenario()), Zero(), seed=0)

    def simulator() -> str:
        idle = team_judges.played(team, lambda t, x: np.zeros((n, len(case.inputs))))
        wrong = not episode.diverged and _differ(idle, episode.cost / case.money, 1e-7)
        return f"idle agents cost {idle}, not {episode.cost / case.money}" * bool(wrong)

    def floor() -> str:
        found = hindsight.clairvoyant(episode)
        actions = found.actions.reshape(len(case.w), n, -1) / case.inputs
        cost, theirs = found.cost / case.money, team_judges.floor(team)
        if _differ(replayed := team_judges.played(team, lambda t, x: actions[t]), cost, PROVEN):
            return f"its actions cost {replayed}, not {cost}"
        return f"CVXPY's cost {theirs} is under {cost}" * (theirs < cost * (1 - PROVEN))

    def linear() -> str:
        found = hindsight.best_linear(episode)
        gain = found.gain * np.tile(case.states, n) / np.tile(case.inputs, n)[:, None]
        replayed = team_judges.played(team, lambda t, x: (gain @ x.ravel()).reshape(n, -1))
        wrong = _differ(replayed, found.cost / case.money, PROVEN)
        return f"its gain costs {replayed}, not {found.cost / case.money}" * bool(wrong)

    found = []
    for fault in (simulator, floor, linear):
        try:
            reason = fault()
            found.append(Verdict(fault.__name__, "wrong" if reason else "right", reason))
        except NoAnswerError as error:
            found.append(Verdict(fault.__name__, "refused", str(error)))
    return found

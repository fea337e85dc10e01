"""The runs of a finished study."""

import math
from dataclasses import dataclass, field

import numpy as np

from dosc_env.envs.tracks import TRACKS
from dosc_env.model.arrays import Array
from dosc_env.model.compressors import FLOAT_BITS
from dosc_env.scoring.response import Response
from dosc_env.study.records import Record
from dosc_env.study.tracks import FULL

_LEAST_GAP = 100  # in floor tolerances, so that the floor's error moves a share by 1% at most


def _ratio(run: "Run", reference: float) -> float:
    if run.status != "ok":
        return math.inf
    return run.cost / reference if reference > 0 else math.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One controller on one episode and track. A number that does not exist is NaN.

    Where agents start apart or meet their own disturbances, each has comparators of its own. A
    comparator's cost is then its worst agent's, as `cost` is, while `regret`, `regret_curve` and
    `agent_ratios` hold each agent against its own.

    Attributes:
        scenario: Its name in the study.
        controller: Its name in the study.
        seed: The episode's.
        status: "ok", "diverged" or "failed".
        cost: The worst agent's total network cost, or a team's total; infinite if it diverged.
        best_linear_cost: That of the best u = Kx in hindsight.
        clairvoyant_cost: That of the best action sequence.
        seconds_per_round: Wall time, the environment's included.
        numbers_sent: By one agent in a round: the larger of the declared and the counted.
        training_steps: The transitions that it trained on, if it says.
        clipped: How many action coordinates were past the limit.
        knows: What the controller declares that it may use.
        metrics: The scenario's own measures, by name.
        note: How it ended, with its `caveat`, `untested` and `errors`.
        checkpoints: The round counts that the curves belong to.
        regret_curve: The worst agent's regret against the best linear gain.
        disagreement_curve: The RMS distance of the agents' states from their mean.
        record: The stored record itself, with the full settings and library versions.
        best_affine_cost: That of the best u = Kx + b in hindsight.
        lower_bound: What no agent's total can lie under on this episode, by proof.
        errors: Why its scores cannot be trusted: a comparator failed, or a total is too low.
        caveat: What its training lacked, such as held-out rows, and any file that changed under it.
        repeats: An earlier seed on which this controller met the very same episode, if any.
        failed_claims: What was seen that belies "knows" or "numbers_sent", under those keys.
        untested: Why the check of those claims gave no verdict, if it gave none.
        lqr_cost: That of `LQR()` under the disturbances of this run; infinite if it diverges.
        floor_tolerance: How far under `clairvoyant_cost` the true floor can lie.
        information: The track.
        full_cost: This controller's `cost` on this seed of the full track, if the study has it.
        agent_costs: Each agent's total, shape (n,); empty unless it finished, and in version 1.
        own_best_linear_costs: That of each agent's own best gain, shape (n,); empty if all agents
            have the same one.
        training_seed: Which of the study's trainings of a learner played it; None if none did.
        training: That training's record, with its learning `curve`, if the folder still has it.
        adaptive_reference: Against an adaptive disturbance, the best linear gain's cost on the
            episode that `LQR()` played with this seed; otherwise None.
        guarded: Whether a safeguard may have played in place of its learner.
        tuning: If it was to be tuned: its `budget`, its `trials`, the `settings` that it played,
            and whether those were `shipped`.
        swept: If the controller is an entry of a sweep: the name that it is `of`, and its `values`.
        published: Whether it is one of our published rows, and was not played by this study.
        violation: The worst agent's total distance outside the state limits. It is NaN if the
            scenario has none, or if the run did not finish.
        peak_violation: The greatest such distance in any round, likewise.
        targets_move: Whether the episode's cost has a set-point that changes.
        response: Agent 0's trajectory, thinned for `Results.plot`; None but for the first seed.
        clairvoyant_response: That of the clairvoyant on the same episode, likewise.
        bits_sent: The bits of `numbers_sent`, after any compressor; 64 a number in older results.
        liars: The agents that `cost`, `regret` and `worst_agent_ratio` leave out.
        ideal_cost: This controller's `cost` on this seed and track with the ideal network, if the
            study varies the network. It leaves out this run's `liars` too.
    """

    scenario: str
    controller: str
    seed: int
    status: str
    cost: float
    best_linear_cost: float
    clairvoyant_cost: float
    seconds_per_round: float
    numbers_sent: int | None
    training_steps: int | None
    clipped: int | None
    knows: str
    metrics: dict[str, float]
    note: str
    checkpoints: Array
    regret_curve: Array
    disagreement_curve: Array
    record: Record
    best_affine_cost: float = math.nan
    lower_bound: float = math.nan
    errors: tuple[str, ...] = ()
    caveat: str = ""
    repeats: int | None = None
    failed_claims: dict[str, str] = field(default_factory=dict)
    untested: str = ""
    lqr_cost: float = math.nan
    floor_tolerance: float = math.nan
    information: str = FULL
    full_cost: float = math.nan
    agent_costs: Array = field(default_factory=lambda: np.empty(0))
    own_best_linear_costs: Array = field(default_factory=lambda: np.empty(0))
    training_seed: int | None = None
    training: Record = field(default_factory=dict)
    adaptive_reference: float | None = None
    guarded: bool = False
    tuning: Record = field(default_factory=dict)
    swept: Record = field(default_factory=dict)
    published: bool = False
    violation: float = math.nan
    peak_violation: float = math.nan
    targets_move: bool = False
    response: Response | None = field(default=None, repr=False)
    clairvoyant_response: Response | None = field(default=None, repr=False)
    bits_sent: int | None = None
    liars: tuple[int, ...] = ()
    ideal_cost: float = math.nan

    def __post_init__(self) -> None:
        if self.bits_sent is None and self.numbers_sent is not None:
            vars(self).update(bits_sent=FLOAT_BITS * self.numbers_sent)

    def _worst(self, by_agent: Array) -> float:
        return float(np.delete(by_agent, list(self.liars)).max())

    @property
    def breaks_limits(self) -> bool:
        """Whether it finished with a state that had been outside the state limits."""
        return self.peak_violation > 0

    @property
    def reference_cost(self) -> float:
        """What `score` divides by, which no entrant can move."""
        return self.best_linear_cost if self.adaptive_reference is None else self.adaptive_reference

    @property
    def score(self) -> float:
        """The cost over `reference_cost`. It is infinite for a run that did not finish."""
        return _ratio(self, self.reference_cost)

    @property
    def regret(self) -> float:
        """The largest of the agents' regrets, each against its own best linear gain."""
        if self.status == "ok" and self.own_best_linear_costs.size:
            return self._worst(self.agent_costs - self.own_best_linear_costs)
        return math.inf if self.status == "diverged" else self.cost - self.best_linear_cost

    @property
    def agent_ratios(self) -> Array:
        """Each of `agent_costs` over that of the agent's own best linear gain."""
        own = self.own_best_linear_costs
        best = own if own.size and self.agent_costs.size else np.array(self.best_linear_cost)
        return np.asarray(self.agent_costs / np.where(best > 0, best, np.nan))

    @property
    def worst_agent_ratio(self) -> float:
        """The largest of `agent_ratios`. It is never below `cost_over_best_linear`."""
        ratios = self.agent_ratios
        return self._worst(ratios) if ratios.size else self.cost_over_best_linear

    @property
    def cost_over_full(self) -> float:
        """The price of what the track withholds. NaN without a finished run on the full track."""
        return _ratio(self, self.full_cost) if math.isfinite(self.full_cost) else math.nan

    @property
    def cost_over_ideal(self) -> float:
        """The price of the network. NaN without a finished run on the ideal one."""
        return _ratio(self, self.ideal_cost) if math.isfinite(self.ideal_cost) else math.nan

    @property
    def cost_over_best_linear(self) -> float:
        """Infinite for a run that did not finish, so that it ranks last."""
        return _ratio(self, self.best_linear_cost)

    @property
    def cost_over_best_affine(self) -> float:
        """Infinite for a run that did not finish."""
        return _ratio(self, self.best_affine_cost)

    @property
    def cost_over_clairvoyant(self) -> float:
        """Infinite for a run that did not finish; NaN if the floor cannot be told from zero."""
        return _ratio(self, 0.0 if self.lower_bound <= 0 else self.clairvoyant_cost)

    @property
    def gap_closed(self) -> float:
        """The share of the way from LQR's cost (0) to the clairvoyant's (1); negative if worse.

        NaN if the run failed, if LQR diverges, or if LQR is too near the floor to tell.
        Otherwise minus infinity if the run diverged.
        """
        gap = self.lqr_cost - self.clairvoyant_cost
        if self.status == "failed" or not _LEAST_GAP * self.floor_tolerance < gap < math.inf:
            return math.nan
        if math.isclose(self.cost, self.lqr_cost, rel_tol=1e-12):  # LQR itself, but for rounding
            return 0.0
        return (self.lqr_cost - self.cost) / gap


@dataclass(frozen=True, eq=False)
class Scoreboard:
    """Every run of a study. `Results` adds the report, and describes the fields."""

    name: str
    runs: tuple[Run, ...]
    scenarios: dict[str, Record]
    declined: dict[tuple[str, str, str], str] = field(default_factory=dict)

    @property
    def tracks(self) -> tuple[str, ...]:
        """The study's tracks."""
        found = {run.information for run in self.runs} | {track for _, track, _ in self.declined}
        return tuple(track for track in TRACKS if track in found)

    @property
    def ok(self) -> bool:
        """Whether nothing failed and no run diverged."""
        return not self.failed and all(run.status == "ok" for run in self.runs)

    @property
    def failed(self) -> bool:
        """Whether any run failed or has `errors`. A divergence is a result, not a failure."""
        return any(run.status == "failed" or run.errors for run in self.runs)

    def select(
        self,
        scenario: str | None = None,
        controller: str | None = None,
        information: str | None = None,
    ) -> list[Run]:
        """Some of the runs, in the order of the trainings and then of the seeds.

        Args:
            scenario: The name of the one to keep; None keeps all.
            controller: Likewise.
            information: Likewise, of the tracks.
        """
        return [
            run
            for run in self.runs
            if scenario in (None, run.scenario)
            and controller in (None, run.controller)
            and information in (None, run.information)
        ]

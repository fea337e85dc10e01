"""A finished study, as read back from its folder."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from dosc_env import storage
from dosc_env.errors import InputError
from dosc_env.model.checks import Array
from dosc_env.study.store import Store


def _ratio(run: "Run", reference: float) -> float:
    if run.status != "ok":
        return math.inf
    return run.cost / reference if reference > 0 else math.nan


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """One controller on one episode. A number that does not exist is NaN.

    Attributes:
        status: "ok", "diverged" or "failed"; `note` says more.
        cost: The worst agent's total network cost; infinite if it diverged.
        regret_curve: The worst agent's regret at each of the round counts in `checkpoints`.
        record: The stored record itself, with the full settings and library versions.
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
    record: dict[str, Any]

    @property
    def regret(self) -> float:
        """Against the best linear gain."""
        return math.inf if self.status == "diverged" else self.cost - self.best_linear_cost

    @property
    def cost_over_best_linear(self) -> float:
        """Infinite for a run that did not finish, so that it ranks last."""
        return _ratio(self, self.best_linear_cost)

    @property
    def cost_over_clairvoyant(self) -> float:
        """Infinite for a run that did not finish."""
        return _ratio(self, self.clairvoyant_cost)


@dataclass(frozen=True, eq=False)
class Results:
    """Every run of a study. `print` it for the ranked table."""

    name: str
    runs: tuple[Run, ...]
    scenarios: dict[str, dict[str, Any]]

    @property
    def ok(self) -> bool:
        """Whether no run failed or diverged."""
        return all(run.status == "ok" for run in self.runs)

    def select(self, scenario: str | None = None, controller: str | None = None) -> list[Run]:
        """The runs of one scenario, one controller, or both, in the order of the seeds."""
        return [
            run
            for run in self.runs
            if scenario in (None, run.scenario) and controller in (None, run.controller)
        ]

    def write_report(self, folder: storage.PathLike) -> None:
        """Write report.html, results.csv, paired.csv, table.tex and figures/*.pdf."""
        from dosc_env.study.report import write_report

        write_report(self, folder)

    def __str__(self) -> str:
        from dosc_env.study.report.text import as_text

        return as_text(self)


def _number(record: dict[str, Any], key: str) -> float:
    return math.nan if record.get(key) is None else record[key]


def _run(place: dict[str, Any], record: dict[str, Any], best: dict[str, Any], knows: str) -> Run:
    costs = np.array(record.get("cost_curve", []))
    reference = best.get("best_linear_curve", np.full(len(costs), np.nan))[: len(costs)]
    notes = [record.get("note"), best.get("note"), *best.get("notes", ())]
    return Run(
        scenario=place["scenario"],
        controller=place["controller"],
        seed=place["seed"],
        status=record["status"],
        cost=math.inf if record["status"] == "diverged" else _number(record, "cost"),
        best_linear_cost=_number(best, "best_linear_cost"),
        clairvoyant_cost=_number(best, "clairvoyant_cost"),
        seconds_per_round=_number(record, "seconds_per_round"),
        numbers_sent=record.get("numbers_sent"),
        training_steps=record.get("training_steps"),
        clipped=record.get("clipped"),
        knows=knows,
        metrics=record.get("metrics", {}),
        note=" ".join(filter(None, notes)),
        checkpoints=np.array(record.get("checkpoints", []), dtype=int),
        regret_curve=costs - reference,
        disagreement_curve=np.array(record.get("disagreement_curve", [])),
        record=record,
    )


def load_results(folder: storage.PathLike) -> Results:
    """The study that last finished in `folder`. It needs neither its scenarios nor controllers."""
    store = Store(folder)
    if (manifest := store.get("study")) is None:
        raise InputError(f"{folder} holds no finished study: run it, or run it again to resume.")
    runs = []
    try:
        for place in manifest["runs"]:
            record = store.get("run", place["run"])
            best = store.get("comparator", place["comparator"]) if place["comparator"] else {}
            if record is None or best is None:
                raise InputError(
                    f"A record in {folder} is missing or damaged: run the study again."
                )
            knows = manifest["controllers"][place["controller"]]["knows"]
            runs.append(_run(place, record, record.get("comparators", best), knows))
        return Results(manifest["name"], tuple(runs), manifest["scenarios"])
    except KeyError as error:
        raise InputError(f"A record in {folder} is damaged: it lacks {error}.") from None

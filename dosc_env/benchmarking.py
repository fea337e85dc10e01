"""Running a study and reading it back: where `study` and `report` meet."""

import contextlib
import copy
import os
import tempfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from dosc_env import report, storage
from dosc_env.adapters import as_controller
from dosc_env.envs.options import AIDS
from dosc_env.errors import InputError
from dosc_env.model import checks, spelling
from dosc_env.report import published
from dosc_env.report.text import as_text
from dosc_env.scenarios import ScenarioLike, built_in_name, load_scenario
from dosc_env.scoring.controller import Controller, FunctionController
from dosc_env.study import runner
from dosc_env.study.deadline import LONGEST
from dosc_env.study.entrants import DEFAULT
from dosc_env.study.reading import stored_runs
from dosc_env.study.records import DamageError, Record
from dosc_env.study.results import Run, Scoreboard
from dosc_env.study.spec import Controllers, Study
from dosc_env.study.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Results(Scoreboard):
    """Every run of a study. `print` it for the ranked table.

    Attributes:
        name: The study's.
        runs: A `Run` for each controller, scenario, track and seed.
        scenarios: By name, an outline of each: its agents, graph and horizon.
        declined: By (scenario, track, controller), why it has no runs there.
    """

    def write_report(self, folder: storage.PathLike) -> None:
        """Write report.html, results.csv, paired.csv, table.tex and figures/*.pdf.

        Args:
            folder: Where to; it is made if need be.
        """
        from dosc_env.report.files import write_report  # Matplotlib is slow to import

        write_report(self, folder)

    def plot(
        self,
        scenario: str | None = None,
        controllers: Iterable[str] | None = None,
        information: str | None = None,
    ) -> "Figure":
        """A Matplotlib figure of agent 0's states and inputs on the first seed, as in the report.

        Args:
            scenario: Its name in the study; by default the first.
            controllers: Up to six names; by default three, among them the best and your own.
            information: The track; by default the first.
        """
        from dosc_env.report.responses import study_figure  # Matplotlib is slow to import

        name = spelling.one_of("scenario", scenario or next(iter(self.scenarios)), self.scenarios)
        track = spelling.one_of("track", information or self.tracks[0], self.tracks)
        runs = tuple(self.select(name, information=track))
        names = [controllers] if isinstance(controllers, str) else controllers
        part = Scoreboard(self.name, runs, {name: self.scenarios[name]})
        return study_figure(part, name, None if names is None else list(names))

    def beside_published(self, controllers: Iterable[str] | None = None) -> "Results":
        """These runs, and our published rows on the same episodes, which are not played again.

        The scenarios must be unchanged built-ins at T = 5000, or 2000 for a team, and the seeds
        among 0 to 4.

        Args:
            controllers: The short names of the rows to add; by default all that it lacks.
        """
        names = [controllers] if isinstance(controllers, str) else controllers
        return replace(self, runs=(*self.runs, *published.beside(self, names)))

    def __str__(self) -> str:
        return as_text(self)


def load_results(folder: storage.PathLike) -> Results:
    """The study that last finished in a folder. It needs neither its scenarios nor controllers.

    Args:
        folder: What was given as `out`.
    """
    store = Store(folder)
    try:
        manifest = store.study()
        runs = tuple(stored_runs(store, manifest))
    except DamageError as damage:
        raise InputError(f"{damage}. Run the study again to mend it.") from None
    declined = {
        (place["scenario"], place["information"], place["controller"]): place["note"]
        for place in manifest["declined"]
    }
    return Results(manifest["name"], runs, manifest["scenarios"], declined)


def benchmark(
    study: Study | str | os.PathLike[str],
    out: storage.PathLike | None = None,
    *,
    jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
    progress: bool = True,
    timeout: float | None = None,
) -> Results:
    """Run a study. A controller that raises, hangs or diverges marks its own runs alone.

    Args:
        study: A `Study`, a study file, or the name of a shipped suite, such as "all".
        out: Each finished run is stored in this folder at once, and the report is written at
            the end. The same call then does only what is missing, damaged or failed.
        jobs: How many run at a time, by default one for each core.
        backend: "joblib" for local processes, or "ray".
        address: That of a Ray cluster.
        progress: Whether a terminal shows a progress bar.
        timeout: The seconds that one run, training or check may take, after which it has failed.
    """
    if timeout is not None:
        timeout = min(checks.positive("timeout", timeout), LONGEST)
    with contextlib.ExitStack() as stack:
        workers = runner.open_backend(jobs, backend, address, timeout)
        stack.callback(workers.close)
        store = Store(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        # A folder in use is refused before any planning, yet bad input makes no new folder.
        if existed := os.path.isdir(store.folder):
            stack.enter_context(store.locked())
        study = study if isinstance(study, Study) else Study.load(study)
        outputs = [store.folder / name for name in (*Store.ENTRIES, *report.ENTRIES)]
        plan = runner.planned(study, workers, timeout, outputs)
        if not existed:
            stack.enter_context(store.locked())
        store.require_ours()
        runner.complete(plan, store, workers, progress)
        results = load_results(store.folder)
        if out is not None:
            results.write_report(out)
    return results


def compare(
    scenario: ScenarioLike,
    controllers: Controllers = DEFAULT,
    seeds: int | Iterable[int] = 5,
    out: storage.PathLike | None = None,
    *,
    jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
    progress: bool = True,
    timeout: float | None = None,
    information: str | Iterable[str] = "full",
    training_seeds: int = 1,
    tune: int = 0,
    **overrides: object,
) -> Results:
    """`benchmark` for one scenario.

    Args:
        scenario: Whatever `load_scenario` takes.
        controllers: As for `Study`.
        seeds: How many, from 0 up, or a list.
        out: The folder to store the runs and the report in, and to resume from.
        jobs: How many run at a time, by default one for each core.
        backend: "joblib" for local processes, or "ray".
        address: That of a Ray cluster.
        progress: Whether a terminal shows a progress bar.
        timeout: The seconds that one run, training or check may take.
        information: A track or a list of them, as for `Study`.
        training_seeds: How many times each learner is trained.
        tune: How many trials each controller gets over its `search_space`.
        **overrides: Those of `Scenario.replace`, such as `horizon` or `private`.
    """
    case = load_scenario(scenario, **overrides)
    study = Study([case], controllers, seeds, case.name, information, training_seeds, tune=tune)
    return benchmark(
        study, out, jobs=jobs, backend=backend, address=address, progress=progress, timeout=timeout
    )


def _entrant(policy: object, adapting: Mapping[str, Any]) -> Controller:
    if isinstance(policy, Controller) and not adapting:
        return policy
    spelling.keywords("keyword of score", as_controller, adapting, skip=1)
    aids = {name: adapting[name] for name in AIDS if name in adapting}
    if isinstance(policy, FunctionController) and len(aids) == len(adapting):
        aided = copy.copy(policy)
        aided.env_options = {**policy.env_options, **aids}
        return aided
    return as_controller(policy, **adapting)


def score(
    policy: object,
    scenario: ScenarioLike | None = None,
    *,
    name: str = "policy",
    beside: Iterable[str] = (),
    information: str = "full",
    jobs: int | None = None,
    **adapting: Any,
) -> Results:
    """A trained policy's row of the standard table: seeds 0 to 4, and T = 5000 on a built-in.

    On a built-in team T is 2000.

    Args:
        policy: A `Controller` or whatever `as_controller` takes. For a row over several scenarios,
            a dictionary of them by scenario.
        scenario: Where a single policy is scored. A file or a `Scenario` keeps its own horizon.
        name: What the table calls it.
        beside: Short names of controllers to rank it with.
        information: The track.
        jobs: How many runs at a time, by default one for each core.
        **adapting: For `as_controller`, such as `residual`, `normalize` and `env_options`. The
            first two also serve a `FunctionController`.
    """
    if isinstance(policy, Mapping) == (scenario is not None):
        raise InputError("Give a policy and its scenario, or a dictionary of policies by scenario.")
    standard, runs, outlines = Study.load("standard"), list[Run](), dict[str, Record]()
    rivals = {rival: rival for rival in ([beside] if isinstance(beside, str) else beside)}
    if name in rivals:
        raise InputError(f"{name!r} is beside it too: give the policy another name.")
    for source, each in policy.items() if isinstance(policy, Mapping) else [(scenario, policy)]:
        case = load_scenario(source or "")
        if isinstance(source, str) and built_in_name(source):
            case = case.replace(horizon=published.HORIZONS[case.objective])
        if case.name in outlines:
            raise InputError(f"The scenario {case.name!r} appears twice: give each its own name.")
        ours = _entrant(each, adapting)
        part = compare(
            case, {name: ours, **rivals}, standard.seeds, jobs=jobs, information=information
        )
        runs, outlines = [*runs, *part.runs], outlines | part.scenarios
    return Results(name, tuple(runs), outlines)

"""What a study asks a controller before it runs."""

import contextlib
import inspect
from typing import NamedTuple

from dosc_env.envs.information import Facts
from dosc_env.envs.parallel import DoscParallelEnv
from dosc_env.errors import DoscError
from dosc_env.model import spelling
from dosc_env.model.recordings import for_training
from dosc_env.model.scenario import Scenario
from dosc_env.scoring.batched import Batchable
from dosc_env.scoring.controller import Controller, Trainable
from dosc_env.study import search_space
from dosc_env.study.deadline import Deadline
from dosc_env.study.entrants import Source, made
from dosc_env.study.learning import takes
from dosc_env.study.provenance.fingerprint import Reach, describe
from dosc_env.study.settings import Values, with_values
from dosc_env.study.tracks import options_on
from dosc_env.study.tuning import Budget

_NOT_TUNABLE = (
    "It has a search space, but was not tuned: give the study its class, or a function that takes "
    "its settings as keywords."
)


class Trial(NamedTuple):
    """The settings of one trial, and the `batch_key` of the controller that has them."""

    settings: Values
    batch_key: str | None


class Inspection(NamedTuple):
    """A controller's answers, for one scenario and track.

    Attributes:
        knows: What it declares that it may use.
        trains: Whether it must be trained first.
        state: What its constructor made, unless that is different each time.
        reach: The texts in that, without any that are different each time.
        refusal: The bad input that it named, or why it declines.
        takes_track: Whether its training can be told the track.
        guarded: Whether it says that it is.
        batch_key: Equal for controllers that can be played as one array; None if it cannot be.
        trials: What its tuning is to try.
        untuned: Why it has no trials, though it has a search space.
    """

    knows: str = ", ".join(Controller.knows)
    trains: bool = False
    state: object = None
    reach: Reach = Reach()
    refusal: DoscError | None = None
    takes_track: bool = False
    guarded: bool = False
    batch_key: str | None = None
    trials: tuple[Trial, ...] = ()
    untuned: str = ""


def stated(controller: Controller) -> str:
    """Its `knows`, as one text."""
    knows = controller.knows
    return knows if isinstance(knows, str) else ", ".join(map(str, knows))


def _batch_key(source: Source, facts: Facts) -> str | None:
    with contextlib.suppress(Exception):  # then it plays alone, and its own record says why
        controller = made(source, "It")
        # With a subclass, options or wrappers, it may act otherwise than the batch would.
        is_ours = type(controller).__module__.startswith("agents.")
        is_bare = not controller.env_options and controller.env_wrapper is None
        if is_ours and is_bare and isinstance(controller, Batchable):
            return controller.batch_key(facts)
    return None


def _trials(
    source: Source, probe: Controller, scenario: Scenario, facts: Facts, budget: Budget
) -> tuple[tuple[Trial, ...], str]:
    """What to try, or why nothing can be."""
    if not budget.trials or not (space := probe.search_space):
        return (), ""
    if isinstance(source, Controller) or not inspect.signature(source).parameters:
        return (), _NOT_TUNABLE
    if callable(space):
        asks = "scenario" in inspect.signature(space).parameters
        space = space(facts, scenario=for_training(scenario)) if asks else space(facts)
    points = search_space.trials(space, budget.trials, budget.fixed)
    keywords = {name.partition(".")[0] for point in points for name in point}
    spelling.keywords("keyword in its search_space,", source, sorted(keywords))
    batches = _batch_key(probe, facts) is not None
    keys = [_batch_key(with_values(source, p), facts) if batches else None for p in points]
    return tuple(map(Trial, points, keys)), ""


def inspect_controller(
    source: Source, scenario: Scenario, information: str, deadline: Deadline, budget: Budget
) -> Inspection:
    """Make the controller, call its `check`, and ask what there is to tune."""

    def instance() -> Controller:
        with deadline.running():
            return made(source, "It")

    try:
        probe, second = instance(), instance()
    except DoscError as error:
        return Inspection(refusal=error)
    except (Exception, SystemExit):  # it may yet work on the workers; if not, its runs will say so
        return Inspection()
    (state, one), (again, other) = (describe(c, source) for c in (probe, second))
    reach = Reach(texts=one.texts & other.texts, options=one.options & other.options)
    try:
        facts = DoscParallelEnv(scenario, **options_on(probe, information)).facts
        with deadline.running():
            probe.check(facts)
            trains = isinstance(probe, Trainable) and not probe.is_trained
            trials, untuned = _trials(source, probe, scenario, facts, budget)
    except DoscError as error:
        return Inspection(refusal=error)
    steady = state if state == again and probe is not source else None
    told = isinstance(probe, Trainable) and takes(probe, "information")
    return Inspection(
        stated(probe),
        trains,
        steady,
        reach,
        takes_track=told,
        guarded=probe.guarded is True,
        batch_key=_batch_key(probe, facts),
        trials=trials,
        untuned=untuned,
    )

"""What a study asks a controller before it runs."""

from typing import NamedTuple

from dosc_env.envs.parallel import DoscParallelEnv
from dosc_env.errors import DoscError
from dosc_env.model.scenario import Scenario
from dosc_env.scoring.controller import Controller, Trainable
from dosc_env.study.deadline import Deadline
from dosc_env.study.entrants import Source, made
from dosc_env.study.learning import takes
from dosc_env.study.provenance.fingerprint import Reach, describe
from dosc_env.study.tracks import options_on


class Inspection(NamedTuple):
    """A controller's answers, for one scenario and track.

    Attributes:
        knows: What it declares that it may use.
        trains: Whether it must be trained first.
        state: What its constructor made, unless that is different each time.
        reach: The texts in that, without any that are different each time.
        refusal: The bad input that it named, or why it declines.
        takes_track: Whether its training can be told the track.
    """

    knows: str = ", ".join(Controller.knows)
    trains: bool = False
    state: object = None
    reach: Reach = Reach()
    refusal: DoscError | None = None
    takes_track: bool = False


def stated(controller: Controller) -> str:
    """Its `knows`, as one text."""
    knows = controller.knows
    return knows if isinstance(knows, str) else ", ".join(map(str, knows))


def inspect_controller(
    source: Source, scenario: Scenario, information: str, deadline: Deadline
) -> Inspection:
    """Make the controller, and call its `check`."""

    def instance() -> Controller:
        with deadline.running():
            return made(source, "It")

    try:
        probe, twin = instance(), instance()
    except DoscError as error:
        return Inspection(refusal=error)
    except (Exception, SystemExit):  # it may yet work on the workers; if not, its runs will say so
        return Inspection()
    (state, one), (again, other) = (describe(c, source) for c in (probe, twin))
    reach = Reach(texts=one.texts & other.texts, options=one.options & other.options)
    try:
        facts = DoscParallelEnv(scenario, **options_on(probe, information)).facts
        with deadline.running():
            probe.check(facts)
            trains = isinstance(probe, Trainable) and not probe.is_trained
    except DoscError as error:
        return Inspection(refusal=error)
    steady = state if state == again and probe is not source else None
    told = isinstance(probe, Trainable) and takes(probe, "information")
    return Inspection(stated(probe), trains, steady, reach, takes_track=told)

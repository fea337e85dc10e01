"""Finds controllers by short name, by `module:Class`, or by a saved policy's path."""

import functools
import importlib
import operator
import os
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dosc_env.errors import DoscError, InputError
from dosc_env.model import checks, spelling
from dosc_env.scoring.controller import Controller
from dosc_env.study.provenance.code_search import find_code
from dosc_env.study.provenance.user_code import UserCode

# What each run copies or calls to get its controller, and each way for a user to give one.
Source = Controller | Callable[..., object]
ControllerLike = str | os.PathLike[str] | Source


class Shipped(NamedTuple):
    target: str
    description: str
    options: Mapping[str, object] = {}
    needs_tuning: bool = False
    specialist: bool = False  # it is for one kind of plant, and sits out a study's others
    settings_of: str = ""  # the plain row whose shipped settings it takes; without any, it is tuned

    @property
    def learns_offline(self) -> bool:
        return self.target in ("agents:PPO", "agents:SAC", "agents:MAPPO", "agents:APG")


_READY = {"shipped": True}
_CENTRAL = _READY | {"centralized": True}


def _plain(target: str, description: str) -> Shipped:
    return Shipped(f"agents:{target}.plain", description, {"base_gain": "lqr"}, needs_tuning=True)


def _gossiping(method: str, description: str) -> dict[str, Shipped]:
    options = {"method": method, "base_gain": "lqr"}
    text = f"`dosc-plain` with {description}"
    return {method: Shipped("agents:GossipBaseline", text, options, settings_of="dosc-plain")}


SHIPPED = {
    "dosc-plain": _plain("DOSC", "the paper's Algorithm 1, with a tuned step"),
    "osc-plain": _plain("OSC", "the same at a centre: online spectral control"),
    "dfc-plain": _plain("DFC", "disturbance-feedback control at a centre, with a tuned step"),
    "distributed-dfc-plain": _plain("DistributedDFC", "Algorithm 1 on lags, in place of filters"),
    **_gossiping("gradient-tracking", "a gossiped estimate of the mean gradient"),
    **_gossiping("push-sum", "running sums, for directed graphs, loss and delay"),
    **_gossiping("choco", "compressed differences, by default of one bit a number"),
    **_gossiping("clipped-gossip", "each neighbour's pull clipped, against liars"),
    "dosc": Shipped("agents:DOSC", "D-OSC with a step that sets itself, under the guard"),
    "newton-dosc": Shipped("agents:NewtonDOSC", "second-order D-OSC, with no step size"),
    "osc": Shipped("agents:OSC", "centralized online spectral control"),
    "dfc": Shipped("agents:DFC", "centralized disturbance-feedback control"),
    "distributed-dfc": Shipped("agents:DistributedDFC", "DFC with D-OSC's gossip"),
    "tracker": Shipped("agents:Tracker", "`dosc` with its learner switched off"),
    "lqr": Shipped("agents:LQR", "LQR with neutral weights"),
    "tuned-lqr": Shipped("agents:TunedLQR", "centralized LQR for the mean of the costs so far"),
    "distributed-lqr": Shipped("agents:DistributedLQR", "Chang and Shahrampour's online SDP"),
    "hinf": Shipped("agents:HInfinity", "H-infinity state feedback with neutral weights"),
    "mpc": Shipped("agents:MPC", "centralized MPC on forecasts of the costs"),
    "distributed-mpc": Shipped("agents:DistributedMPC", "MPC on gossiped forecasts of the costs"),
    "selfish-mpc": Shipped("agents:SelfishMPC", "each agent's MPC for its own cost alone"),
    "pid": Shipped("agents:PID", "PID with anti-windup, on the revealed set-point"),
    "self-consumption": Shipped(
        "agents:SelfConsumption", "a home battery's usual rule, on such plants", specialist=True
    ),
    "ppo": Shipped("agents:PPO", "PPO with shared weights", _READY),
    "mappo": Shipped("agents:MAPPO", "our variant of MAPPO, with learned messages", _READY),
    "apg": Shipped("agents:APG", "the analytic policy gradient, through the simulator", _READY),
    "ppo-raw": Shipped("agents:PPO", "`ppo` on the bare environment", _READY | {"raw": True}),
    "ppo-central": Shipped("agents:PPO", "PPO, one network for all agents", _CENTRAL),
    "sac": Shipped("agents:SAC", "SAC with shared weights", _READY),
    "sac-central": Shipped("agents:SAC", "SAC, one network for all agents", _CENTRAL),
    "zero": Shipped("agents:Zero", "no action"),
    "random": Shipped("agents:Random", "uniform actions"),
}
DEFAULT = ("dosc", "newton-dosc", "osc", "dfc", "distributed-dfc", "lqr")


def _as_source(given: object, name: str) -> Source:
    if not callable(given):  # an instance is callable too
        raise InputError(f"{name} is not a controller: subclass dosc_env.Controller.")
    return given


def _imported(module: str, name: str, target: str) -> Source:
    try:
        found = operator.attrgetter(name)(importlib.import_module(module))
    except DoscError:
        raise
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"Cannot load the controller {target!r}: {cause}") from error
    return _as_source(found, target)


class Loaded(NamedTuple):
    """An entrant's `source`, and the user's files that it came from, if it was given by name."""

    source: Source
    code: UserCode | None = None


def modules_of(code: UserCode | None) -> AbstractContextManager[None]:
    """The context in which to pickle, unpickle and run what came from `code`."""
    return nullcontext() if code is None else code.importable()


@dataclass(frozen=True, eq=False)
class Entrant:
    """A controller in a study, under a name.

    Attributes:
        controller: A short name, "module:Class", "file.py:Class", a saved policy's .npz path, a
            class or other factory, or an instance, which each run copies.
        options: The keywords for its class or factory.
        name: What the tables call it; by default the text given, or the class's name.
        folder: Where its file, module or policy is looked for.
        training_seeds: How many times it is trained, if it trains; by default as the study says.
        sweep: A list of values for each of some options. A study then has an entry for each
            combination, named as in "dosc-plain step_size=0.01".
    """

    controller: ControllerLike
    options: Mapping[str, object] = field(default_factory=dict)
    name: str = ""
    folder: Path = Path()
    training_seeds: int | None = None
    sweep: Mapping[str, object] | None = None

    def __post_init__(self) -> None:
        checks.instance("options", self.options, Mapping, "{filters = 8}")
        checks.instance("name", self.name, str, '"my controller"')
        if self.training_seeds is not None:
            checks.integer("training_seeds", self.training_seeds, high=1000)
        given = self.controller
        if isinstance(given, str | os.PathLike):
            name = os.fspath(given)
        else:
            name = getattr(given, "__name__", type(given).__name__)
        vars(self).update(name=self.name or name)

    def source(self) -> Source:
        """An instance to copy, or a factory to call, for each run. It needs no file any more."""
        return self.load().source

    def load(self) -> Loaded:
        """Read the controller's files as they are now."""
        if not isinstance(self.controller, str | os.PathLike):
            return Loaded(self._with_options(_as_source(self.controller, self.name), self.options))
        text, options = os.fspath(self.controller), self.options
        if text in SHIPPED:
            text, options = SHIPPED[text].target, {**SHIPPED[text].options, **options}
        is_policy = text.lower().endswith(".npz") or (self.folder / text).is_file()
        if not is_policy and ":" not in text:
            raise spelling.unknown("controller", text, [*SHIPPED, "module:Class", "policy.npz"])
        place, _, name = ("agents:SavedPolicy" if is_policy else text).rpartition(":")
        module, code = find_code(place, self.folder)
        with code.importable():
            target = _imported(module, name, text)
        if is_policy:
            opener: Callable[..., object] = target
            spelling.keywords("option of a saved policy", opener, options, skip=1)
            opened = functools.partial(opener, self.folder / text, **options)
            return Loaded(made(opened, text), code)
        return Loaded(self._with_options(target, options), code)

    def _with_options(self, target: Source, options: Mapping[str, object]) -> Source:
        if isinstance(target, Controller):
            if options:
                raise InputError(f"{self.name} is an instance already: leave out its options.")
            return target
        spelling.keywords(f"option of {self.name}", target, options)
        return functools.partial(target, **options)


def made(source: Source, name: str) -> Controller:
    """The controller that `Entrant.source` stands for."""
    controller = source if isinstance(source, Controller) else source()
    if not isinstance(controller, Controller):
        raise InputError(
            f"{name} gives a {type(controller).__name__}, not a controller: subclass "
            "dosc_env.Controller, or wrap a function in dosc_env.FunctionController."
        )
    return controller


def build(target: str, **options: object) -> Controller:
    """The controller that a name stands for, made in this process."""
    return made(Entrant(target, options).source(), target)

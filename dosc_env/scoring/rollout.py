"""Plays a controller through one episode."""

import numpy as np

from dosc_env.compiling import Stopwatch
from dosc_env.errors import InputError
from dosc_env.model import budgets
from dosc_env.scoring import tape
from dosc_env.scoring.controller import Controller
from dosc_env.scoring.driving import Playable, bare, check_options, with_own_wrapper
from dosc_env.scoring.episode import Episode, Summary, checkpoints
from dosc_env.scoring.problem import Problem


def _prepared(env: Playable, controller: object) -> Playable:
    bare(env)
    if not isinstance(controller, Controller):
        raise InputError(
            f"{controller!r:.60} is not a Controller instance: call the class, subclass "
            "dosc_env.Controller, or wrap a function in dosc_env.FunctionController, or a "
            "trained model in dosc_env.as_controller."
        )
    check_options(env, controller)
    return with_own_wrapper(env, controller)


def _run(
    env: Playable, controller: Controller, seed: int | None, kept: list[tape.Block] | None
) -> Summary:
    simulator = bare(env).simulator
    scenario = simulator.scenario
    horizon, n, d, _ = scenario.size
    if seed is None:
        seed = int(np.random.default_rng().integers(2**63))
    marks = set(checkpoints(horizon).tolist())
    totals, metrics = np.zeros(n), dict[str, float]()
    agent_curves, disagreement_curve = [], []
    t = since = clipped = 0
    spread, mixed, watch = 0.0, 0.0, Stopwatch()
    for block in watch.over(tape.blocks(env, controller, seed)):
        if kept is not None:
            kept.append(block)
        states, actions = block.points[..., :d], block.points[..., d:]
        if scenario.metrics is not None:
            local = simulator.cost_sequence().local(slice(t, t + len(states)))
            for name, values in scenario.metrics(local, states, actions).items():
                metrics[name] = metrics.get(name, 0.0) + float(values.sum()) / n
        t += len(states)
        totals += block.network_costs.sum(axis=0)
        clipped += int(block.clipped.sum())
        mixed = block.numbers_mixed
        spread += np.square(states - states.mean(axis=1, keepdims=True)).sum()
        if t in marks:
            agent_curves.append(totals.copy())
            disagreement_curve.append(np.sqrt(spread / (n * (t - since))))
            spread, since = 0.0, t
    adaptive = scenario.disturbance.adaptive
    met = simulator.met_disturbances()[: t if adaptive else horizon]
    problem = Problem.of(scenario, met, simulator.cost_sequence())
    return Summary(
        scenario_name=scenario.name,
        seed=int(seed),
        problem=problem,
        diverged=simulator.diverged.item(),
        rounds=t,
        totals=totals,
        cost_curve=np.reshape(agent_curves, (-1, n)).max(axis=1),
        agent_curves=np.reshape(agent_curves, (-1, n)),
        disagreement_curve=np.array(disagreement_curve),
        clipped=clipped,
        metrics=metrics,
        seconds_per_round=watch.seconds / t,
        numbers_mixed=mixed,
        information=simulator.facts.information,
    )


def rollout_summary(env: Playable, controller: Controller, seed: int | None = None) -> Summary:
    """`rollout` for long or large runs: the same totals, with no array of size T × n kept.

    Args:
        env: From `parallel_env`, `env` or `gym_env`. The controller acts through any wrappers
            on it, and is scored on the true costs underneath.
        controller: It is reset first.
        seed: The episode's; None picks one at random.
    """
    return _run(_prepared(env, controller), controller, seed, None)


def rollout(env: Playable, controller: Controller, seed: int | None = None) -> Episode:
    """Play an episode to its end and return all of it.

    Args:
        env: From `parallel_env`, `env` or `gym_env`. The controller acts through any wrappers
            on it, and is scored on the true costs underneath.
        controller: It is reset first.
        seed: The episode's; None picks one at random.
    """
    env = _prepared(env, controller)
    simulator = bare(env).simulator
    horizon, n, d, k = simulator.scenario.size
    budgets.within_budget("The trajectories (rollout_summary keeps none)", horizon, n, d + k)
    blocks: list[tape.Block] = []
    summary = _run(env, controller, seed, blocks)
    return Episode(
        **vars(summary),
        states=np.concatenate([*(b.points[..., :d] for b in blocks), simulator.states]),
        actions=np.concatenate([block.points[..., d:] for block in blocks]),
        local_costs=np.concatenate([block.local_costs for block in blocks]),
        network_costs=np.concatenate([block.network_costs for block in blocks]),
    )

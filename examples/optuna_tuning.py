"""Optuna in place of `--tune`, on the same training episodes. It needs `pip install optuna`."""

import argparse

import optuna

import dosc_env
from agents import DOSC


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=16)
    parser.add_argument("--horizon", type=int, default=1000)
    options = parser.parse_args()
    scenario = dosc_env.load_scenario("sensors", horizon=options.horizon)

    def objective(trial):
        controller = DOSC.plain(
            step_size=trial.suggest_float("step_size", 1e-4, 1.0, log=True),
            base_gain=trial.suggest_categorical("base_gain", ["lqr", "high"]),
        )
        return dosc_env.training_cost(scenario, controller)

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
    search.optimize(objective, n_trials=options.trials)
    print("Optuna chose", search.best_params)

    # Only now are scored episodes played. The study leaves an instance as it is, and gives each
    # rival as many trials as Optuna had.
    entrants = {
        "optuna": DOSC.plain(**search.best_params),
        "dosc-plain": "dosc-plain",
        "lqr": "lqr",
    }
    print(dosc_env.compare(scenario, entrants, tune=options.trials))


if __name__ == "__main__":
    main()

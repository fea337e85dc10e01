"""Export D-OSC's episodes to Minari, and clone its behaviour from the dataset. Extra: minari."""

import os
import tempfile

import minari
import numpy as np
from scoring import score

import dosc_env
from agents import DOSC

with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # leave this out to keep the dataset
    name = "dosc/synthetic/dosc-v0"
    dosc_env.exports.to_minari("synthetic", DOSC(), name, seeds=10, horizon=500, training=True)
    episodes = list(minari.load_dataset(name))

observations = np.concatenate([e.observations[:-1] for e in episodes]).reshape(-1, 20)
actions = np.concatenate([e.actions for e in episodes]).reshape(-1, 2)
weights = np.linalg.lstsq(observations, actions)[0]
score("cloned", dosc_env.FunctionController(lambda observation: observation @ weights))

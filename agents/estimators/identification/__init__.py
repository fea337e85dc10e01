"""The unknown-dynamics track: the agents identify the plant together, and agree on one model."""

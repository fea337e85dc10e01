"""Scenario files in TOML. `dosc_env.readers` reads the data files that they name."""

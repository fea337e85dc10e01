"""The ways to run a study's jobs: in local processes, or on Ray."""

"""Many runs: what to run, scheduling, storage, statistics and the report."""

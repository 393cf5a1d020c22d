"""Many runs or many tables at once: `study`, `simulation_study`, `performance`, `estimate_many`."""

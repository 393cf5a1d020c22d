"""`estimate`, `compare`, `log_perms`, `log_likelihood` and `save_draws`, a file each.

Beside them is what joins a source of draws, a method and the engine into one estimate.
"""

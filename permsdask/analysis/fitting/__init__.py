"""`fit`: its rounds of sampling, its result, and what is said about that."""

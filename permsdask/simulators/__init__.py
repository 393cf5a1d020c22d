"""A simulator's random numbers as coordinates, so that its draws can be steered."""

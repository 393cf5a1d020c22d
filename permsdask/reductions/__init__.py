"""From a block of draws to its weights, its partial, and the tree in which partials merge."""

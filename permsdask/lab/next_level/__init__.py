"""`next_level`: the next shot of a sensitivity test, with its posterior, result and picture."""

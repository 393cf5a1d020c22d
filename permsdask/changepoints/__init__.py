"""Whether and when a sequence of trials changed: the scan, its reduction and its result."""

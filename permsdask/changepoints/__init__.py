"""Whether and where a sequence of trials changed: `segment`, and the scan for one change."""

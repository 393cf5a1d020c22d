"""Services that know nothing of statistics, for every layer: warnings, wording, digests, threads."""

"""Services that know nothing of statistics: warnings, wording, digests, threads."""

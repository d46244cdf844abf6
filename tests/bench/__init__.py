"""`make bench`: ratios to peers, measured in one run."""

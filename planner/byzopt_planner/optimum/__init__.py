"""The true optimum, found by methods that share nothing with a run."""

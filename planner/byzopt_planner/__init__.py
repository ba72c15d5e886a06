"""What the launcher works out before a run: from a scenario to a plan, and its bundles."""

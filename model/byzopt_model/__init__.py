"""The mathematics and the files: from a scenario to a plan and its bundles."""

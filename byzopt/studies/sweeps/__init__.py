"""Sweeps: a grid of changes to one scenario, a run for each, and a row for each run."""

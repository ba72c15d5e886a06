"""Adversaries, filters and functions by name: finding them, checking them, and guarding calls."""

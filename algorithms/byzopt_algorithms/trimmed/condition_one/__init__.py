"""Condition 1, which a graph must meet for Algorithm 2. Start with `witness.py`."""

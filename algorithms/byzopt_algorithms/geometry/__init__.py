"""Means, medians and distances of points, for the filters of `trimmed` and for aggregators.

A point is a row. Only arithmetic that rounds alike on every CPU is used: elementwise operations,
`sqrt`, `sum` and sorting.
"""

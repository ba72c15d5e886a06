"""The protocol core: frames in, frames out. It does no I/O, and is handed the time.

    agent        runs rounds against deadlines, between an `inbox` and an `outlet`
    coded        Algorithm 1, on `eig` or `king` agreement, on the `relay`, then `decoding`
    trimmed      Algorithm 2

Algorithm, agreement and relay have one shape, the `Flow` of `flow.py`.
"""

"""One agent, whatever the algorithm.

`agent` executes the coordinator's orders and reports on them. Its protocol is driven either by
deadlines (`rounds`, between `inbox` and `outbox`) or by `arrivals`. Those modules do no I/O and are
given the time, so the simulator runs the same code as the gRPC `node`.
"""

"""One agent, whatever the algorithm.

`agent` obeys orders and reports. Its protocol runs in `rounds` with deadlines, between `inbox` and
`outbox`, or else by `arrivals`. Those do no I/O and are handed the time, so the simulator runs the
same code as the gRPC `node`.
"""

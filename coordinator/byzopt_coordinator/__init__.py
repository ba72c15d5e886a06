"""The coordinator: it keeps time, counts digests, and passes attested state on. It makes no value.

A `run_loop` releases rounds at the `barrier`, to the agents of its `membership`. `screening`
checks all that they say, and the `monitor` decides what to believe. Loop, membership and monitor
come in two kinds: `recovering`, and `synchronous` as in the paper. None of them does I/O, so the
simulator runs the same code as the gRPC `server`.
"""

"""The graph of agents, and the emulated network that carries their frames.

The model does no I/O and is handed the time, so every runtime uses the same code. A frame passes
three queues:

    uplink      the sender's, shared by all that it sends
    links       its edge, which adds the delay, with `jitter` and `packet_loss`
    downlink    the receiver's, shared by all that it receives

The first and the last have a `capacity`, and belong to a member's `host`.
"""

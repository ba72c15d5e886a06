"""The coordinator: it releases rounds, counts digests, and passes committed state on.

| Part | Job |
|---|---|
| `run_loop` | Releases each round until an attempt at it commits, at the pace that `pacing` sets |
| `peers`, `membership` | One record per agent, and the messages that drive its transitions |
| `commit` | The rules that say whether a round commits, and who is in sync |
| `recovery` | The policies that say whether to retry and readmit, and set the `timeouts` |
| `checker` | All that needs ground truth: the script, the optimum and the invariants |
| `store` | Writes the run folder |

Only `store` and `service` do I/O, so the simulator runs the same code as a real cluster.
"""

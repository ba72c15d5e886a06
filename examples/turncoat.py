"""The adversary of test_under_faults.py."""

import byzopt


class Turncoat(byzopt.Adversary):
    """Honest in most rounds. In the others it equivocates, and lies about what it has received."""

    def __init__(self, every: int = 3):
        self.every = every

    def value(self, honest, to, context):
        return honest if context.round % self.every else honest + context.agents.index(to)

    def relay(self, honest, to, context):
        return honest if context.round % self.every else -honest

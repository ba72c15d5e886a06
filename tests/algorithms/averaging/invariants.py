from byzopt_algorithms.invariants import BaseInvariants, Breach


class Invariants(BaseInvariants):
    def check(self, transition):
        apart = len({report.attestation for report in transition.reports.values()}) > 1
        return Breach(list(transition.reports), "agents are apart") if apart else None

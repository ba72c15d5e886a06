from byzopt_algorithms.invariants import BaseInvariants, Breach


class Invariants(BaseInvariants):
    def check(self, transition):
        disagree = len({report.attestation for report in transition.reports.values()}) > 1
        return Breach(list(transition.reports), "agents disagree") if disagree else None

"""Byzantine broadcast: an agreement protocol, on a `relay` over disjoint `routes`."""

from byzopt_algorithms.broadcast.agreement import Agreement
from byzopt_algorithms.broadcast.eig import Eig
from byzopt_algorithms.broadcast.ideal import IDEAL, Ideal
from byzopt_algorithms.broadcast.king import King
from byzopt_model.plugins.family import Family

AGREEMENTS: Family[Agreement] = Family(
    "agreement", "agreements", Agreement, {"eig": Eig, "king": King, IDEAL: Ideal}
)

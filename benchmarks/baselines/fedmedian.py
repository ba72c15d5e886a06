"""A member of a Flower federation with FedMedian. It runs in Flower's own environment.

Client `i` steps halfway to `i`, so the model converges to the median of the clients' numbers. The
server prints a line once it listens, and at the end its median round time in ms and the model.

    fedmedian.py server ADDRESS CLIENTS ROUNDS WEIGHTS START
    fedmedian.py client ADDRESS NUMBER
"""

import sys
import time
from itertools import pairwise
from statistics import median
from typing import Any

import numpy as np
from flwr.client import NumPyClient, start_client
from flwr.common import NDArrays, ndarrays_to_parameters
from flwr.server import ServerConfig, start_server
from flwr.server.strategy import FedMedian


class Halfway(NumPyClient):
    def __init__(self, number: int) -> None:
        self._number = number

    def fit(self, parameters: NDArrays, config: Any) -> tuple[NDArrays, int, dict[str, Any]]:
        return [(parameters[0] + self._number) / 2], 1, {}


def client(address: str, number: int) -> None:
    start_client(server_address=address, client=Halfway(number).to_client(), insecure=True)


def server(address: str, clients: int, rounds: int, weights: int, start: int) -> None:
    timestamps = []
    models = []

    def record_round(round: int, parameters: NDArrays, config: Any) -> None:
        if round == 0:
            print("listening", flush=True)
        else:
            timestamps.append(time.perf_counter())
            models.append(parameters[0][-1].item())

    strategy = FedMedian(
        min_fit_clients=clients,
        min_available_clients=clients,
        fraction_evaluate=0.0,
        accept_failures=False,
        initial_parameters=ndarrays_to_parameters([np.full(weights, float(start))]),
        evaluate_fn=record_round,
    )
    start_server(server_address=address, config=ServerConfig(rounds), strategy=strategy)
    print(1e3 * median(later - earlier for earlier, later in pairwise(timestamps)), models[-1])


if __name__ == "__main__":
    role, address, *numbers = sys.argv[1:]
    run = {"server": server, "client": client}[role]
    run(address, *map(int, numbers))

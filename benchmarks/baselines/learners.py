"""Trains a CNN under attack, and prints the CPU time in seconds and the last test accuracy.

learners.py byzfl|byzopt STUDY     STUDY is JSON: see `benchmarks/byzfl.py`

Imports are not timed. Reading the data, setting up, training and scoring are.
"""

import json
import math
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import torch

_CNN = Path(__file__).with_name("cnn.py")
_CLASSES = 10
_TEST_BATCH = 128
"""ByzFL's default."""


def with_byzopt():
    import byzopt

    def train(study):
        n = study["n"]
        f = study["f"]
        scenario = byzopt.Scenario(
            algorithm="robust",
            agreement="ideal",
            f=f,
            rounds=study["rounds"],
            graph={"kind": "complete", "n": n},
            problem={
                "data": study["train"],
                "test": study["test"],
                "score_every": study["score_every"],
                "loss": "softmax",
                "model": {"kind": f"{_CNN}:{study['class']}", **study["widths"]},
                "batch": study["batch"],
            },
            step={"size": study["step"], "momentum": study["momentum"]},
            aggregator={"kind": "trimmed_mean", "before": ["nnm"]},
            adversary=[
                # ByzFL's sign and its sample deviation.
                {"agent": agent, "kind": "alie", "z": -study["z"] * math.sqrt(1 + 1 / (n - f - 1))}
                for agent in range(n - f, n)
            ],
        )
        result = byzopt.run(scenario, "sim")
        if result.verdict != "finished" or result.rounds != study["rounds"]:
            sys.exit(f"the run ended {result.verdict} after {result.rounds} rounds")
        return result.score["accuracy"]

    byzopt.run  # noqa: B018 (it is imported when first used)
    return train


def with_byzfl():
    """The loop of its `start_training` for DSGD, which itself takes only torchvision's data."""
    import byzfl
    import torch._dynamo  # its optimiser would import this while it is timed
    from byzfl.fed_framework import models
    from cnn import Cnn
    from torch.utils.data import DataLoader, TensorDataset

    def load(file):
        arrays = np.load(file)
        return torch.tensor(arrays["X"], dtype=torch.float32), torch.tensor(arrays["y"])

    def train(study):
        f = study["f"]
        models.Cnn = partial(Cnn, 28 * 28, _CLASSES, **study["widths"])
        common = {
            "model_name": "Cnn",
            "device": "cpu",
            "optimizer_name": "SGD",
            "learning_rate": study["step"],
            "weight_decay": 0.0,
            "milestones": [],
            "learning_rate_decay": 1.0,
        }
        own = {
            "loss_name": "CrossEntropyLoss",
            "LabelFlipping": False,
            "nb_labels": _CLASSES,
            "momentum": study["momentum"],
            "store_per_client_metrics": False,
        }
        parts = zip(*(each.chunk(study["n"]) for each in load(study["train"])), strict=True)
        loaders = [DataLoader(TensorDataset(*part), study["batch"], shuffle=True) for part in parts]
        clients = [
            byzfl.Client(common | own | {"training_dataloader": loader})
            for loader in loaders[: study["n"] - f]
        ]
        server = byzfl.Server(
            common
            | {
                "test_loader": DataLoader(TensorDataset(*load(study["test"])), _TEST_BATCH),
                "aggregator_info": {"name": "TrMean", "parameters": {"f": f}},
                "pre_agg_list": [{"name": "NNM", "parameters": {"f": f}}],
            }
        )
        attacker = byzfl.ByzantineClient(
            {"name": "ALittleIsEnough", "f": f, "parameters": {"tau": study["z"]}}
        )
        for round in range(1, study["rounds"] + 1):
            weights = server.get_dict_parameters()
            for client in clients:
                client.set_model_state(weights)
                client.compute_gradients()
            honest = [client.get_flat_gradients_with_momentum() for client in clients]
            server.update_model_with_gradients(honest + attacker.apply_attack(honest))
            if round % study["score_every"] == 0 or round == study["rounds"]:
                accuracy = server.compute_test_accuracy()
        return accuracy

    return train


if __name__ == "__main__":
    torch.set_num_threads(1)
    torch.manual_seed(0)
    train = {"byzfl": with_byzfl, "byzopt": with_byzopt}[sys.argv[1]]()
    start_time = time.process_time()
    accuracy = train(json.loads(sys.argv[2]))
    print(time.process_time() - start_time, accuracy)

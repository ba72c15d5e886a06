"""The network that both sides train. With its defaults it is ByzFL's `cnn_mnist`."""

from torch import nn


class Cnn(nn.Sequential):
    def __init__(self, features, outputs, first: int = 20, second: int = 50, hidden: int = 500):
        super().__init__(
            nn.Conv2d(1, first, 5),
            nn.ReLU(),
            nn.MaxPool2d(2),
            nn.Conv2d(first, second, 5),
            nn.ReLU(),
            nn.MaxPool2d(2),
            nn.Flatten(),
            nn.Linear(16 * second, hidden),
            nn.ReLU(),
            nn.Linear(hidden, outputs),
        )

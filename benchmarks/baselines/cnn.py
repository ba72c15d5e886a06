"""The network that both sides train. With its defaults it is ByzFL's `cnn_mnist`."""

from torch import nn


class Cnn(nn.Sequential):
    def __init__(self, features, outputs, first: int = 20, second: int = 50, hidden: int = 500):
        width = 16 * second
        dense = [nn.Linear(width, hidden), nn.ReLU()] if hidden else []
        super().__init__(
            nn.Conv2d(1, first, 5),
            nn.ReLU(),
            nn.MaxPool2d(2),
            nn.Conv2d(first, second, 5),
            nn.ReLU(),
            nn.MaxPool2d(2),
            nn.Flatten(),
            *dense,
            nn.Linear(hidden or width, outputs),
        )


class SingleCnn(Cnn):
    """It insists on float32, so byzopt does not convert it to float64."""

    def forward(self, images):
        return super().forward(images.float())

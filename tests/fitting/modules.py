"""Modules that a new user might write, some of them mistaken. Importing this file needs torch."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional
from torch.nn.utils import parametrizations

IDS = 9


class Embedded(nn.Module):
    def __init__(self, features, outputs, ids=IDS, sparse=False):
        super().__init__()
        self.table = nn.Embedding(ids, 2, sparse=sparse)
        self.head = nn.Linear(2 * features, outputs)

    def look_up(self, x):
        return self.table(x)

    def forward(self, x):
        return self.head(self.look_up(x).flatten(1))


class Cast(Embedded):
    def look_up(self, x):
        return self.table(x.long())


class Clamped(Embedded):
    def look_up(self, x):
        return self.table(x.to(torch.int64).clamp(0, IDS - 1))


class Indexed(Embedded):
    def look_up(self, x):
        return self.table.weight[x]


class Years(Embedded):
    def look_up(self, x):
        return self.table.weight[x.long() - 2000]


class Mixed(Embedded):
    def forward(self, x):
        return self.head(torch.cat([self.table(x[:, 0].long()), x[:, 1:], x[:, 1:] ** 2], 1))


class Bag(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(nn.EmbeddingBag(IDS, 3, sparse=True), nn.Linear(3, outputs))


class Tied(nn.Module):
    def __init__(self, features, outputs):
        super().__init__()
        self.table = nn.Embedding(IDS, 4)
        self.encoder = nn.TransformerEncoderLayer(4, 2, 8, dropout=0.0, batch_first=True)
        self.decoder = nn.Linear(4, IDS)
        self.decoder.weight = self.table.weight
        self.head = nn.Linear(IDS, outputs)

    def forward(self, x):
        return self.head(self.decoder(self.encoder(self.table(x)).mean(1)))


def backbone(features):
    layers = nn.Sequential(nn.Linear(features, 5), nn.BatchNorm1d(5), nn.Dropout())
    layers[1].running_mean.normal_()
    layers[1].running_var.uniform_(0.5, 2)
    return layers.requires_grad_(False)


class Frozen(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(backbone(features).eval(), nn.Linear(5, outputs))


class FrozenByTrain(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(backbone(features), nn.Linear(5, outputs))

    def train(self, mode=True):  # it returns nothing, as many do
        super().train(mode)
        self[0].eval()


class Recurrent(nn.Module):
    def __init__(self, features, outputs):
        super().__init__()
        self.cell = nn.LSTM(1, 3, batch_first=True)
        self.register_buffer("gain", torch.tensor(1 / 3, dtype=torch.float64))
        self.head = nn.Linear(3, outputs)

    def forward(self, x):
        initial = torch.zeros(1, len(x), 3)
        _, (last, _) = self.cell(x.float()[..., None], (initial, initial))
        return self.head(last.squeeze().flatten(1) * self.gain).squeeze()


class Spectral(nn.Sequential):
    def __init__(self, features, outputs, old=False, iterations=1):
        normalise = nn.utils.spectral_norm if old else parametrizations.spectral_norm
        first = normalise(nn.Linear(features, 5), n_power_iterations=iterations)
        super().__init__(first, nn.Tanh(), nn.Linear(5, outputs))


class WeightNormed(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(parametrizations.weight_norm(nn.Linear(features, outputs)))


class Line(nn.Linear):
    """A linear layer between two functions."""

    def before(self, x):
        return x

    def after(self, y):
        return y

    def forward(self, x):
        return self.after(super().forward(self.before(x)))


class Squeezed(Line):
    def after(self, y):
        return y.squeeze()


class SqueezedInput(Line):
    def forward(self, x):
        return x.squeeze() * self.weight[0] + self.bias


class Softmaxed(Line):
    def after(self, y):
        return y.softmax(-1)


class LogSoftmaxed(Line):
    def after(self, y):
        return y.log_softmax(-1)


class Squashed(Line):
    def after(self, y):
        return y.sigmoid()


class Rectified(Line):
    def after(self, y):
        return y.relu()


class Rescaled(Line):
    def after(self, y):
        return 5e4 + 1e3 * y


class Paired(Line):
    def after(self, y):
        return y, y


class Detached(Line):
    def after(self, y):
        return y.detach()


class Centred(Line):
    """Its weights start at 0, where no input matters."""

    def reset_parameters(self):
        nn.init.zeros_(self.weight)
        nn.init.zeros_(self.bias)

    def before(self, x):
        return x - x.mean(0)


class AlwaysDropping(Line):
    def before(self, x):
        return functional.dropout(x, 0.5)


class SingleInTraining(Line):
    def before(self, x):
        return x @ torch.eye(4) if self.training else x


class Noisy(Line):
    def before(self, x):
        return x + np.random.default_rng().normal() * self.training


class Averaging(Line):
    mean = 0.0

    def before(self, x):
        if self.training:
            self.mean = 0.9 * self.mean + 0.1 * x.mean(0)
        return x - self.mean


class Counting(Line):
    calls = 0

    def before(self, x):
        self.calls += 1
        return x


class Projected(Line):
    def __init__(self, features, outputs, seeded=False):
        super().__init__(features, outputs)
        generator = np.random if seeded else np.random.default_rng()
        self.register_buffer("shift", torch.tensor(generator.normal(size=features)).float())

    def before(self, x):
        return x + self.shift


class Accumulating(Projected):
    def before(self, x):
        self.shift += self.training
        return x


class Unreached(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(nn.Linear(features, 3), nn.Linear(3, outputs))

    def forward(self, x):
        return self[1](self[0](x).detach())


class BatchStatistics(nn.Sequential):
    def __init__(self, features, outputs):
        norm = nn.BatchNorm1d(features, track_running_stats=False)
        super().__init__(norm, nn.Linear(features, outputs))


class Sequenced(nn.Module):
    def __init__(self, features, outputs, remembers=False):
        super().__init__()
        self.cell = nn.GRU(features, outputs, batch_first=remembers)
        self.hidden = None

    def forward(self, x):
        y, hidden = self.cell(x[:, None], self.hidden)
        if self.cell.batch_first:
            self.hidden = hidden.detach()
        return y[:, 0]

"""What a faulty agent does in place of telling the truth."""

from byzopt_agent.adversaries import fixed, literature, perjury, protocol
from byzopt_agent.adversaries.base import Adversary
from byzopt_model.plugins.family import Family

ADVERSARIES: Family[Adversary] = Family(
    "adversary",
    "adversaries",
    Adversary,
    {
        "silent": fixed.Silent,
        "constant": fixed.Constant,
        "split": fixed.Split,
        "nan": fixed.Nan,
        "inf": fixed.Inf,
        "tamper": fixed.Tamper,
        "shun": fixed.Shun,
        "sign_flip": literature.SignFlip,
        "noise": literature.Noise,
        "gaussian": literature.Gaussian,
        "alie": literature.Alie,
        "ipm": literature.Ipm,
        "mimic": literature.Mimic,
        "min_max": literature.MinMax,
        "dissensus": literature.Dissensus,
        "label_flip": literature.LabelFlip,
        "replay": protocol.Replay,
        "garbage": protocol.Garbage,
        "drop": protocol.Drop,
        "chaos": protocol.Chaos,
        "slow": protocol.Slow,
        "stealth": protocol.Stealth,
        "impostor": perjury.Impostor,
        "perjure": perjury.Perjure,
    },
)

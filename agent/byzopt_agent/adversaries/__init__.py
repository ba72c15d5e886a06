"""Adversaries: the scripted behaviour of Byzantine agents."""

from byzopt_agent.adversaries import (
    fixed_attacks,
    mutate,
    protocol_attacks,
    recovery_attacks,
    twins,
    value_attacks,
)
from byzopt_agent.adversaries.base import Adversary
from byzopt_model.plugins.family import Family

ADVERSARIES: Family[Adversary] = Family(
    "adversary",
    "adversaries",
    Adversary,
    {
        "silent": fixed_attacks.Silent,
        "constant": fixed_attacks.Constant,
        "split": fixed_attacks.Split,
        "nan": fixed_attacks.Nan,
        "inf": fixed_attacks.Inf,
        "tamper": fixed_attacks.Tamper,
        "shun": fixed_attacks.Shun,
        "sign_flip": value_attacks.SignFlip,
        "noise": value_attacks.Noise,
        "gaussian": value_attacks.Gaussian,
        "alie": value_attacks.Alie,
        "ipm": value_attacks.Ipm,
        "mimic": value_attacks.Mimic,
        "min_max": value_attacks.MinMax,
        "dissensus": value_attacks.Dissensus,
        "label_flip": value_attacks.LabelFlip,
        "replay": protocol_attacks.Replay,
        "garbage": protocol_attacks.Garbage,
        "drop": protocol_attacks.Drop,
        "chaos": protocol_attacks.Chaos,
        "slow": protocol_attacks.Slow,
        "stealth": protocol_attacks.Stealth,
        "impostor": recovery_attacks.Impostor,
        "perjure": recovery_attacks.Perjure,
        "mutate": mutate.Mutate,
        "twins": twins.Twins,
    },
)

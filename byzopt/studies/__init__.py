"""Studies that consist of several runs: attack searches, sweeps and replays."""

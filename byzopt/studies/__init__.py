"""Many runs in the service of one question: attack searches, sweeps and replays."""

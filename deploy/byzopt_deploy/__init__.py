"""Where a plan runs: the simulator, processes, containers and other hosts."""

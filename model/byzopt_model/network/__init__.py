"""The graph of agents, and the emulated links on its edges."""

"""The runtime `sim`: a whole cluster in one process, on a virtual clock."""

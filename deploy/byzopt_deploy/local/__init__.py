"""The runtime `process`: a cluster of processes on this machine."""

"""The input files of a run or a sweep: read once at its start, and kept in its folder."""

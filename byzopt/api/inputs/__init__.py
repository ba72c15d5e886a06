"""The input files of a run or a sweep: read once at its start, and copied into its folder."""

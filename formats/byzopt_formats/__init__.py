"""Everything on disk: `readers` for users' files, and `runs` for the folder that a run leaves."""

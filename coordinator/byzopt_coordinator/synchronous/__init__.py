"""A run as in the paper: a late frame voids the guarantee, and a lost agent stays lost."""

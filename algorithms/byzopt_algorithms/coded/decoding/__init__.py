"""From the agreed vectors `y = dA + e` to the gradients `d`, and to who lied."""

"""A run as it happens: its status, its metrics, its page, and the server of the last two."""

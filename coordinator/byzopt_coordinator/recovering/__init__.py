"""A run in which trouble costs only time: agents catch up, and rounds are repeated."""

"""Readers for the files that users bring: text, topologies, tables and matrices."""

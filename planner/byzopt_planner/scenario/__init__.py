"""The scenario: its schema, and its conversion to and from TOML."""

"""The scenario: its declared schema, and its way to and from TOML."""

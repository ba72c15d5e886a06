"""byzopt."""

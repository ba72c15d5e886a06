"""What byzopt is measured against. None of these programs imports it."""

"""All the slow thinking, done once: from a scenario to a plan. No member imports it."""

"""Loading, checking and running one scenario."""

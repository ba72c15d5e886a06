"""The store: writes the run folder as the run goes. `byzopt_formats.runs` reads it back."""

"""The run's folder: what is written into it as the run goes, and how it is read back."""

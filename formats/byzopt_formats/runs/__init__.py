"""The run folder: its layout, the schema of each file, and how each is read back."""

"""The benchmarks. Run as `python -m benchmarks [--quick] [NAME ...]`."""

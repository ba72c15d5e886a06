"""Reads the files that describe an emulated network: underlays, traces and samples of delay."""

from byzopt_formats.readers.network.samples import Samples, read_samples
from byzopt_formats.readers.network.trace import read_trace
from byzopt_formats.readers.network.underlay import Underlay, read_underlay

__all__ = ["Samples", "Underlay", "read_samples", "read_trace", "read_underlay"]

"""Readers for users' files. They take plain `options` and do not depend on scenario types.

There are four entry points. Each is a package that callers import only when they need it:

- `graphs`: `read_graph`
- `tables`: `read_table`
- `matrices`: `read_latency` and `read_assignment`
- `network`: `read_underlay`, `read_trace` and `read_samples`

The modules beside them are shared. `text` opens and decodes any file, and `content` detects whether
it holds typed `arrays`, a `workbook` or text. A workbook and `delimited` text both become a `grid`
of cells, which `numerals`, `labels` and `time_units` interpret. `in_memory` handles data frames and
arrays. `memory` estimates what a file will cost, so that one that is too large is refused before
parsing.
"""

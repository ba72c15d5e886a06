"""The types that all members share: vectors, functions, graphs, plugins and bundles."""

"""Byzantine broadcast: `eig` or `king` agreement, on a `relay` over disjoint `routes`."""

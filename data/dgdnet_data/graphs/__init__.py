"""From the [network] section and its files to a graph."""

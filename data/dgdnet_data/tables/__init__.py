"""One reader for data tables, positions and edge lists, however they were saved."""

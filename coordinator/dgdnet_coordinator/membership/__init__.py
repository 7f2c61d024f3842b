"""Who takes part in a run, and how they are linked."""

"""What the coordinator shows and writes: the run folder, the status, metrics and the page."""

"""What the coordinator decides: the method, the step, the ticks, and when a run restarts or ends."""

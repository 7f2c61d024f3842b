"""Placing processes: on this machine, or with Compose, Kubernetes or systemd."""

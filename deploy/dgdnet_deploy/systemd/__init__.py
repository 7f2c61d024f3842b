"""Deployments for systemd."""

"""Deployments for Docker Compose."""

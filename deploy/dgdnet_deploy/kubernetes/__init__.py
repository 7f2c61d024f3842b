"""Deployments for Kubernetes."""

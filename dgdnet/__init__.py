"""Decentralized optimization across real processes."""

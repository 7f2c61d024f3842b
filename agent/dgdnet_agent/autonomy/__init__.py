"""Agents that go on without the coordinator: they form epochs, and take its decisions from sums."""

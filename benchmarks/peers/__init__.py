"""The other sides of the comparisons."""

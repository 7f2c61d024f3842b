"""`dgdnet compare`: variants of one run file, side by side."""

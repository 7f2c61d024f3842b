"""The decisions about an epoch that rest on totals alone. The coordinator takes them, or else every agent alike."""

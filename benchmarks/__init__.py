"""dgdnet's speed and scale, beside its peers. Run `python -m benchmarks [NAME ...]`."""

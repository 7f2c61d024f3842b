"""A whole run in one process: the same program as the agents', on a block of all of them."""

"""ZeroMQ sockets, their authentication, and the event loop that waits on them."""

"""Messages, their codec, sockets and keys."""

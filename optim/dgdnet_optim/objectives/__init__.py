"""What agents minimize: losses, regularization, and the change of basis that preconditions them."""

"""What agents minimize: losses, penalties, and the coordinates that they are seen in."""

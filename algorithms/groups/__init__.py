"""Parameters that several tools share, each group with the function that reads it."""

"""From lines and stations to travel times and spillovers."""

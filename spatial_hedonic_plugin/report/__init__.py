"""From results to JSON and HTML."""

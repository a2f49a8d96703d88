"""From results to layers, rasters and files: all of a run's outputs, or none."""

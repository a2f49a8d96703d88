"""From any layer to coordinates in metres and a data frame."""

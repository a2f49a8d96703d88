"""Linear algebra and optimisation, with no knowledge of prices or places."""

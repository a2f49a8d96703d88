"""From a fitted model to values: prediction, the model file, validation and scenarios."""

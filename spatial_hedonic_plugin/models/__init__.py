"""The estimators, and the result type they share."""

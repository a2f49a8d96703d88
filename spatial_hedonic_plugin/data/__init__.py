"""From a table of rows to a design matrix."""

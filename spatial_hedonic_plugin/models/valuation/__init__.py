"""Mass appraisal (an automated valuation model), which chooses its own terms."""

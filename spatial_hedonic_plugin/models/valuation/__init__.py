"""The model for mass appraisal, which makes its own choices of terms."""

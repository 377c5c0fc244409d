"""Programs and data in, a log density with derivatives out."""

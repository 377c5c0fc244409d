"""Programs, data and initial values, from files and Python objects."""

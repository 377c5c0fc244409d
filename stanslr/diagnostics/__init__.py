"""R², importance weights and the verdict."""

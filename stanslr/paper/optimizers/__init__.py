"""The paper's two optimizers."""

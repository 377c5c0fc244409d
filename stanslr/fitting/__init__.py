"""The paper's optimizers, and what a fit is asked for and finds."""

"""From a target to a fitted q: the stages of a fit, and its budget."""

"""The paper's own approximation: a block of an exponential family for each factor of the prior."""

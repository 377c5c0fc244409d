"""The Bernoulli family: T = x, η = logit p."""

from stanslr.paper.families.categorical import Categorical


class Bernoulli(Categorical):
    name = "bernoulli"
    supports = ("binary",)

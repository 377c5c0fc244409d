"""Program families, and the fixed third of them that development does not look at."""

import hashlib
import re

# Variants of one program: the pattern that their names match, and the family's name.
_VARIANTS = {
    r"eight_schools": "eight_schools",
    r"radon": "radon",
    r"seeds": "seeds",
    r"dogs": "dogs",
    r"Rate_\d": "rate",
    r"wells": "wells",
    r"kidscore": "kidscore",
    r"(log|log10)?earn_": "earnings",
    r"(log)?mesquite": "mesquite",
    r"M(0|t?b?h?)_model": "capture_recapture",
    r"GLM_": "glm",
    r"hmm_drive": "hmm_drive",
    r"low_dim_gauss_mix": "low_dim_gauss_mix",
    r"normal_mixture": "normal_mixture",
    r".*_latent_reg_irt": "latent_reg_irt",
    r"gp_(pois_)?regr": "gp_regr",
    r"accel_": "accel",
    r"covid19imperial": "covid19imperial",
    r"nn_rbm": "nn_rbm",
    r"ldaK": "lda",
    r"(stochastic_)?volatility": "volatility",
}

# The method was designed on these, so they cannot stand for unseen programs.
_DESIGN_FAMILIES = frozenset(
    {"volatility", "eight_schools", "radon", "rats_model", "seeds", "GLMM1_model"}
    | {"lsat_model", "earnings", "kidscore", "garch11"}
)
_SHARE_OF_THE_OTHERS = 0.4  # a third of all families, once the design families are counted


def family(posterior: str) -> str:
    """The family of a posterior named `DATA-MODEL`."""
    model = posterior.partition("-")[2] or posterior
    return next((name for pattern, name in _VARIANTS.items() if re.match(pattern, model)), model)


def position(text: str) -> float:
    """A fixed, uniformly spread place in [0, 1)."""
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8]) / 2**64


def is_set_aside(posterior: str) -> bool:
    name = family(posterior)
    return name not in _DESIGN_FAMILIES and position(name) < _SHARE_OF_THE_OTHERS

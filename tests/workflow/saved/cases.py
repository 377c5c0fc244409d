"""The models behind the saved fits: one for each kind of q, and for each state that it can take.

Each has a vector `u` of independent uniforms under its exact posterior, so a test knows the right
distribution without trusting any fit.
"""

import numpy as np

import stanslr

GAUSSIAN_LATENTS = """
parameters { real<lower=0> s; vector[30] x; }
model { s ~ gamma(6, 3); x[1] ~ normal(0, s); x[2:] ~ normal(0.5 * x[:29], s); }
generated quantities {
  vector[3] u = [gamma_cdf(s | 6, 3), Phi(x[1] / s), Phi((x[30] - 0.5 * x[29]) / s)]';
}
"""
SKEWED_LATENTS = """
parameters { real<lower=0> s; vector[30] x; }
model { s ~ lognormal(0, 0.3); x ~ gumbel(0, s); }
generated quantities {
  vector[3] u = [lognormal_cdf(s | 0, 0.3), gumbel_cdf(x[1] | 0, s), gumbel_cdf(x[30] | 0, s)]';
}
"""
NONCENTRED_WALK = """
parameters { real<lower=0> s; vector[24] z; }
transformed parameters { vector[24] walk = s * cumulative_sum(z); }
model { s ~ lognormal(0, 1); walk ~ std_normal(); target += 24 * log(s); }
generated quantities { vector[3] u = [lognormal_cdf(s | 0, 1), Phi(walk[1]), Phi(walk[24])]'; }
"""
GROUPS = """
parameters { real<lower=0> s; vector[2] m; vector<lower=0>[8] t; vector[8] x; }
model {
  s ~ gamma(6, 3); m[1] ~ std_normal(); m[2] ~ normal(m[1], 1);
  t ~ lognormal(0, 0.3); x ~ normal(m[2], s * t);
}
generated quantities {
  vector[3] u = [gamma_cdf(s | 6, 3), Phi(m[2] - m[1]), Phi((x[8] - m[2]) / (s * t[8]))]';
}
"""
FIELD = """
parameters { real<lower=0> s; sum_to_zero_vector[160] x; }
model { s ~ lognormal(0, 0.2); x ~ normal(0, s); target += log(s) + 1e-4 * dot_self(x[:80]); }
generated quantities {
  vector[3] u = [lognormal_cdf(s | 0, 0.2), Phi((x[2] - x[1]) / s / sqrt2()),
                 Phi(x[160] / s * sqrt(160.0 / 159))]';
}
"""
LONG_WALK = NONCENTRED_WALK.replace("24", "160").replace("0, 1)", "0, 0.2)")
# Each group's later members lean on its first by amounts that the globals set.
SLOPES = """
parameters { real<lower=0> s; real r; vector[6] a; vector[6] b; vector[6] c; }
transformed parameters { vector[6] z = (c + 0.5 * r * b) .* exp(-0.2 * a); }
model {
  s ~ lognormal(0, 0.2); r ~ normal(1, 0.4);
  a ~ normal(0, s); b ~ normal(r * a, 1); c ~ normal(-0.5 * r * b, exp(0.2 * a));
}
generated quantities { vector[4] u = Phi([log(s) / 0.2, (r - 1) / 0.4, b[1] - r * a[1], z[6]]'); }
"""
NONCENTRED_GROUPS = """
parameters { real<lower=0> s; vector<lower=0>[6] t; vector[6] z; }
model { s ~ lognormal(0, 0.3); t ~ lognormal(0, 0.3); s * t .* z ~ normal(2, 0.5);
        target += 6 * log(s) + sum(log(t)); }
generated quantities {
  vector[3] u = Phi([log(s) / 0.3, log(t[2]) / 0.3, (s * t[6] * z[6] - 2) / 0.5]');
}
"""
MANY_GLOBALS = """
parameters { real<lower=0> s; vector[29] m; vector[5] x; }
transformed parameters { vector[29] z = m + 0.1 * sum(m); }
model { s ~ lognormal(0, 0.2); z ~ std_normal(); x ~ normal(0.5 * m[1], s); }
generated quantities { vector[3] u = Phi([log(s) / 0.2, z[29], (x[5] - 0.5 * m[1]) / s]'); }
"""
SOFT_SUM_FIELD = """
parameters { real<lower=0> s; vector[152] x; }
model { s ~ lognormal(0, 0.05); x[2:] ~ normal(x[:151], s); sum(x) ~ normal(0, 0.152); }
generated quantities { vector[3] u = Phi([log(s) / 0.05, (x[2] - x[1]) / s, sum(x) / 0.152]'); }
"""
CENTRED_SERIES = """
parameters { real<lower=0> s; real<lower=0, upper=1> r; real m; vector[150] x; }
model {
  s ~ lognormal(0, 0.1); r ~ beta(60, 30); m ~ std_normal();
  x[1] ~ normal(m, s); x[2:] ~ normal(m + r * (x[:149] - m), s);
}
generated quantities {
  vector[3] u = Phi([log(s) / 0.1, m, (x[150] - m - r * (x[149] - m)) / s]');
}
"""
CURVED_TOP = """
parameters { real a; real b; }
model { a ~ normal(0, 1); b ~ normal(0.3 * square(a), 1); }
generated quantities { vector[2] u = [Phi(a), Phi(b - 0.3 * square(a))]'; }
"""
TWO_MODES = """
parameters { real x; }
model { target += log_mix(0.3, normal_lpdf(x | -1.5, 0.2), normal_lpdf(x | 1.5, 0.2)); }
generated quantities { vector[1] u = [0.3 * Phi((x + 1.5) / 0.2) + 0.7 * Phi((x - 1.5) / 0.2)]'; }
"""
GAMMA_CHAIN = """
parameters { real<lower=0> rate; vector<lower=0>[4] x; real<lower=0, upper=1> p; }
model { rate ~ gamma(5, 2); x ~ gamma(0.8, rate); p ~ beta(2, 7); }
generated quantities {
  vector[3] u = [gamma_cdf(rate | 5, 2), gamma_cdf(x[4] | 0.8, rate), beta_cdf(p | 2, 7)]';
}
"""
NO_TOP = """
parameters { vector[14] x; }
model { x[1] ~ logistic(0, 1); x[2:] ~ logistic(0.2 * x[:13], 1); }
generated quantities { vector[2] u = inv_logit([x[1], x[14] - 0.2 * x[13]]'); }
"""
MANY_SCALES = """
parameters { vector<lower=0>[9] s; matrix[9, 2] x; }
model { s ~ lognormal(0, 0.2); x[:, 1] ~ normal(0, s); x[:, 2] ~ %s(0.5 * x[:, 1], s); }
generated quantities {
  vector[3] u = [lognormal_cdf(s[9] | 0, 0.2), Phi(x[1, 1] / s[1]),
                 %s_cdf(x[9, 2] | 0.5 * x[9, 1], s[9])]';
}
"""
DENSE_LATENTS = """
parameters { vector<lower=0>[9] s; vector[18] x; }
transformed parameters { vector[18] z = (x + 0.3 * sum(x)) ./ append_row(s, s); }
model { s ~ lognormal(0, 0.2); z ~ std_normal(); target += -2 * sum(log(s)); }
generated quantities { vector[3] u = [lognormal_cdf(s[1] | 0, 0.2), Phi(z[1]), Phi(z[18])]'; }
"""
SKEWED_DENSE_LATENTS = """
parameters { vector<lower=0>[9] s; vector[18] x; }
transformed parameters { vector[18] z = (x + 0.3 * sum(x)) ./ append_row(s, s); }
model {
  s ~ lognormal(0, 0.2); z[1] ~ logistic(0, 1); z[2:] ~ std_normal();
  target += -2 * sum(log(s));
}
generated quantities { vector[3] u = [Phi(log(s[1]) / 0.2), inv_logit(z[1]), Phi(z[18])]'; }
"""
# The features of the top, and the interpolant's degree, change with the number of scales.
FEW_SCALES = """
transformed data { int K = %d; }
parameters { vector<lower=0>[K] s; matrix[K, %d] x; }
model { s ~ lognormal(0, 0.3); for (k in 1:K) x[k] ~ gumbel(0, s[k]); }
generated quantities { vector[2] u = [Phi(log(s[K]) / 0.3), gumbel_cdf(x[1, 2] | 0, s[1])]'; }
"""
TWISTED_TOP = """
parameters { real a; real b; real c; }
transformed parameters { real z = (c - 0.5 * a * b - 0.1 * a * square(b)) / exp(0.15 * a * b); }
model { a ~ std_normal(); b ~ std_normal(); z ~ std_normal(); target += -0.15 * a * b; }
generated quantities { vector[3] u = Phi([a, b, z]'); }
"""
KINKED_LATENTS = """
parameters { real<lower=0> s; vector[14] x; }
model { s ~ lognormal(0, 0.2); x ~ double_exponential(0, s); }
generated quantities {
  vector[2] u = [lognormal_cdf(s | 0, 0.2), double_exponential_cdf(x[14] | 0, s)]';
}
"""
BAND_AND_BORDER = """
parameters { real<lower=0> s; real m; vector[16] x; }
model {
  s ~ lognormal(0, 0.3); m ~ normal(1, 2);
  x[1] ~ normal(m, s); x[2:] ~ %s(m + 0.5 * x[:15], s);
}
generated quantities {
  vector[3] u = [lognormal_cdf(s | 0, 0.3), Phi((m - 1) / 2), %s_cdf(x[16] | m + 0.5 * x[15], s)]';
}
"""
PARTIAL_SUMS = """
parameters { real<lower=0> s; vector[100] x; }
model { s ~ lognormal(0, 0.3); x ~ normal(0, s); sum(x) ~ normal(0, s); target += log(s); }
generated quantities {
  vector[3] u = [lognormal_cdf(s | 0, 0.3), Phi(sum(x) / s / sqrt(100.0 / 101)),
                 Phi((x[1] - x[100]) / s / sqrt2())]';
}
"""
SUM_TO_ZERO = """
transformed data { vector[101] w = linspaced_vector(101, 1, 3); w[100] = 3; w[2] = 1; }
parameters { real<lower=0> s; sum_to_zero_vector[101] x; }
model { s ~ lognormal(0, 0.3); x ~ normal(0, s * w); target += log(s); }
generated quantities {
  vector[3] u = [lognormal_cdf(s | 0, 0.3), Phi((x[1] - x[2]) / s / sqrt2()),
                 Phi((x[100] - x[101]) / (3 * s) / sqrt2())]';
}
"""
SECOND_ORDER_SERIES = """
parameters { real<lower=0, upper=1> r; array[2] vector[16] z; }
transformed parameters {
  array[2] vector[16] h = z;
  for (k in 1:2) {
    h[k, 2] += r * h[k, 1];
    for (t in 3:16) h[k, t] += r * h[k, t - 1] - 0.3 * h[k, t - 2];
  }
}
model { r ~ beta(8, 6); for (k in 1:2) h[k] ~ std_normal(); }
generated quantities { vector[3] u = [beta_cdf(r | 8, 6), Phi(h[1, 3]), Phi(h[2, 16])]'; }
"""
LONG_SECOND_ORDER_SERIES = """
parameters { real<lower=0> s; array[2] vector[76] z; }
transformed parameters {
  array[2] vector[76] h;
  for (k in 1:2) {
    h[k] = s * z[k];
    h[k, 2] += 1.3 * h[k, 1];
    for (t in 3:76) h[k, t] += 1.3 * h[k, t - 1] - 0.35 * h[k, t - 2];
  }
}
model { s ~ lognormal(0, 0.1); for (k in 1:2) h[k] ~ std_normal(); target += 152 * log(s); }
generated quantities { vector[3] u = Phi([log(s) / 0.1, h[1, 3], h[2, 76]]'); }
"""
# Neither effect's level sees the other, so only the low-rank term can tie their sums.
CROSSED = """
parameters { real<lower=0> s; vector[5] a; vector[7] b; }
model {
  s ~ lognormal(0, 0.1); a ~ normal(0, s); b ~ normal(0, s);
  for (i in 1:5) target += -0.5 * dot_self((a[i] + b) / s);
}
generated quantities {
  vector[3] u = Phi([log(s) / 0.1, 2 * (a[1] - a[2]) / s, (sum(a) - sum(b)) / s / sqrt(12)]');
}
"""
TWO_MODES_WITH_LATENTS = """
parameters { real m; vector[14] x; }
model {
  target += log_mix(0.4, normal_lpdf(m | -1.5, 0.2), normal_lpdf(m | 1.5, 0.2));
  x ~ normal(0, exp(0.2 * m));
}
generated quantities {
  vector[2] u = [0.4 * Phi((m + 1.5) / 0.2) + 0.6 * Phi((m - 1.5) / 0.2),
                 Phi(x[14] / exp(0.2 * m))]';
}
"""
INDEPENDENT = """
parameters { vector[2] x; real<lower=0> s; }
model { x ~ normal([1, -2]', [0.5, 2]'); s ~ lognormal(0.5, 0.4); }
generated quantities {
  vector[3] u = [Phi((x[1] - 1) / 0.5), Phi((x[2] + 2) / 2), lognormal_cdf(s | 0.5, 0.4)]';
}
"""
CORRELATED = """
parameters { real a; real<lower=0> b; }
model { a ~ normal(1, 2); b ~ lognormal(0.4 * a, 0.5); }
generated quantities { vector[2] u = [Phi((a - 1) / 2), lognormal_cdf(b | 0.4 * a, 0.5)]'; }
"""
NO_PARAMETERS = """
generated quantities { vector[2] u = [uniform_rng(0, 1), Phi(normal_rng(0, 1))]'; }
"""
SIMPLEX = """
parameters { simplex[4] p; %s }
model { p ~ dirichlet([12, 2, 23, 4]'); %s }
generated quantities {
  vector[3] u = [beta_cdf(p[1] | 12, 29), beta_cdf(p[2] / (1 - p[1]) | 2, 27),
                 beta_cdf(p[3] / (p[3] + p[4]) | 23, 4)]';
}
"""
# Nine scales are too many to interpolate over, so each draw solves for the simplexes anew.
LATENT_SIMPLEXES = """
parameters { vector<lower=0>[9] s; array[9] simplex[3] p; }
model { s ~ lognormal(0, 0.2); for (k in 1:9) p[k] ~ dirichlet(s[k] * [20, 5, 9]'); }
generated quantities {
  vector[3] u = [Phi(log(s[1]) / 0.2), beta_cdf(p[1, 1] | 20 * s[1], 14 * s[1]),
                 beta_cdf(p[9, 3] | 9 * s[9], 25 * s[9])]';
}
"""
EVERY_FAMILY = """
parameters {
  real<lower=0> a; real<lower=0> b; real<upper=1> c; real<lower=0> d;
  cov_matrix[2] V; cov_matrix[2] W; cholesky_factor_cov[2] L;
}
model {
  a ~ inv_gamma(4, 3); b ~ rayleigh(2); 1 - c ~ lognormal(0, 0.5);
  target += inv_gamma_lpdf(square(d) | 3, 2) + log(d);
  V ~ inv_wishart(7, [[2, 1], [1, 3]]); W ~ wishart(5, [[2, 1], [1, 3]]);
  L ~ wishart_cholesky(6, [[2, 0], [1, 1]]);
}
generated quantities {
  vector[7] u = [inv_gamma_cdf(a | 4, 3), rayleigh_cdf(b | 2), lognormal_cdf(1 - c | 0, 0.5),
                 inv_gamma_cdf(square(d) | 3, 2), inv_gamma_cdf(V[1, 1] | 3, 1),
                 chi_square_cdf(W[2, 2] / 3 | 5), chi_square_cdf(square(L[1, 1]) / 4 | 6)]';
}
"""
ONE_UNKNOWN_SCALE = """
parameters { real<lower=0> s; vector[2] x; }
model {
  target += inv_gamma_lpdf(square(s) | 4, 3) + log(s);
  x ~ multi_normal([1, 2]', square(s) * [[1, 0.5], [0.5, 1]]);
}
generated quantities { vector[2] u = [inv_gamma_cdf(square(s) | 4, 3), Phi((x[2] - 2) / s)]'; }
"""
RIDGE = """
parameters { real a; real b; }
model { a ~ std_normal(); b ~ normal(0.3 * a^2, 0.05); }
generated quantities { vector[2] u = Phi([a, (b - 0.3 * a^2) / 0.05]'); }
"""
# In the next four, each likelihood is divided by its marginal, so the scales keep their priors.
SCALED_BLOCK = """
parameters { real<lower=0> s; vector[6] x; }
transformed parameters { real v = 6 * square(s); }
model {
  s ~ lognormal(0, 0.4); x ~ normal(0, s);
  target += normal_lpdf(2 | sum(x), 1) - normal_lpdf(2 | 0, sqrt(1 + v));
}
generated quantities {
  vector[3] u = Phi([log(s) / 0.4, (x[1] - x[6]) / s / sqrt2(),
                     (sum(x) - 2 * v / (1 + v)) / sqrt(v / (1 + v))]');
}
"""
SEEN_EFFECTS = """
parameters { real<lower=0> s; vector[6] z; }
transformed parameters { real v = 1 + square(s); }
model {
  s ~ lognormal(0, 0.6); z ~ std_normal();
  2 ~ normal(s * z, 1); target += -6 * normal_lpdf(2 | 0, sqrt(v));
}
generated quantities { vector[2] u = Phi([log(s) / 0.6, (z[6] - 2 * s / v) * sqrt(v)]'); }
"""
CENTRED_EFFECTS = """
parameters { real<lower=0> s; vector[6] x; }
transformed parameters { real v = 1 + square(s); }
model {
  s ~ lognormal(0, 0.6); x ~ normal(0, s);
  2 ~ normal(x, 1); target += -6 * normal_lpdf(2 | 0, sqrt(v));
}
generated quantities { vector[2] u = Phi([log(s) / 0.6, (x[6] / s - 2 * s / v) * sqrt(v)]'); }
"""
SHRUNK_EFFECTS = """
parameters { real<lower=0> s; vector<lower=0>[6] t; vector[6] z; }
transformed parameters { vector[6] v = 1 + square(s * t); }
model {
  s ~ lognormal(0, 0.4); t ~ lognormal(0, 0.6); z ~ std_normal();
  2 ~ normal(s * t .* z, 1); target += -normal_lpdf(2 | 0, sqrt(v));
}
generated quantities {
  vector[3] u = Phi([log(s) / 0.4, log(t[1]) / 0.6, (z[6] - 2 * s * t[6] / v[6]) * sqrt(v[6])]');
}
"""


class Discrete:
    """A chance p ~ beta(3, 5), a coin that it weights, and a die of three unequal faces."""

    def __init__(self):
        self.parameters = {
            "p": {"support": "unit"},
            "coin": {"support": "binary", "parents": "p"},
            "die": {"support": "categorical", "categories": 3},
        }

    def log_density(self, values):
        p, face = values["p"], (0.2, 0.7, 0.1)[int(values["die"])]
        return np.log(p**2 * (1 - p) ** 4 * (p if values["coin"] else 1 - p) * face)


_SIMPLEX_AND_MORE = SIMPLEX % ("real x;", "x ~ logistic(p[1], 1);")
_FAMILIES = {"c": "lognormal", "d": "inv_gamma_squared", "L": "wishart"}

# Version 1, by release 8fffa4c. `patch` names a state that its search was steered to.
CASES = {
    "gaussian_latents": (GAUSSIAN_LATENTS, {}),
    "skewed_latents": (SKEWED_LATENTS, {}),
    "noncentred_walk": (NONCENTRED_WALK, {}),
    "curved_top": (CURVED_TOP, {}),
    "two_modes": (TWO_MODES, {}),
    "prior_blocks": (GAMMA_CHAIN, {"structure": "prior"}),
    "no_top": (NO_TOP, {}),
    "solved_gaussian_latents": (MANY_SCALES % ("normal", "normal"), {}),
    "solved_skewed_latents": (MANY_SCALES % ("logistic", "logistic"), {}),
    "dense_latents": (DENSE_LATENTS, {}),
    "skewed_dense_latents": (SKEWED_DENSE_LATENTS, {}),
    "two_scales": (FEW_SCALES % (2, 6), {}),
    "three_scales": (FEW_SCALES % (3, 4), {}),
    "four_scales": (FEW_SCALES % (4, 3), {}),
    "five_scales": (FEW_SCALES % (5, 2), {}),
    "twisted_top": (TWISTED_TOP, {}),
    "kinked_latents": (KINKED_LATENTS, {}),
    "band_and_border": (BAND_AND_BORDER % ("normal", "normal"), {}),
    "skewed_band_and_border": (BAND_AND_BORDER % ("logistic", "logistic"), {}),
    "partial_sums": (PARTIAL_SUMS, {}),
    "sum_to_zero": (SUM_TO_ZERO, {}),
    "second_order_series": (SECOND_ORDER_SERIES, {}),
    "two_modes_with_latents": (TWO_MODES_WITH_LATENTS, {}),
    "too_costly": (INDEPENDENT, {"patch": "too costly"}),
    "mean_field": (INDEPENDENT, {"structure": "mean-field"}),
    "full_rank": (CORRELATED, {"structure": "full-rank"}),
    "interactions": (CORRELATED, {"structure": {"b": {"parents": [], "interactions": "a"}}}),
    "sparse_block": (GAUSSIAN_LATENTS, {"structure": "prior"}),
    "every_family": (EVERY_FAMILY, {"structure": _FAMILIES}),
    "one_unknown_scale": (ONE_UNKNOWN_SCALE, {}),
    "no_parameters": (NO_PARAMETERS, {}),
    "dirichlet": (SIMPLEX % ("", ""), {}),
    "simplex": (_SIMPLEX_AND_MORE, {}),
    "simplex_not_kept": (_SIMPLEX_AND_MORE, {"keep": ["u"]}),
    "latent_simplexes": (LATENT_SIMPLEXES, {}),
    "richest_top": (TWISTED_TOP, {"patch": "richest top"}),
    "resampled": (CURVED_TOP, {"refine": "importance"}),
    "mcmc": (BAND_AND_BORDER % ("normal", "normal"), {"refine": "mcmc"}),
    "discrete": (Discrete(), {}),
    "mapped_groups": (GROUPS, {"patch": "map"}),
    "mapped_field": (FIELD, {"patch": "map"}),
    "mapped_series": (LONG_WALK, {"patch": "map"}),
    "mapped_globals": (TWISTED_TOP, {"patch": "map"}),
    "mapped_slopes": (SLOPES, {"patch": "map"}),
    "mapped_noncentred": (NONCENTRED_GROUPS, {"patch": "map"}),
    "mapped_many_globals": (MANY_GLOBALS, {"patch": "map"}),
    "mapped_soft_sum": (SOFT_SUM_FIELD, {"patch": "map"}),
    "mapped_second_order": (LONG_SECOND_ORDER_SERIES, {"patch": "map"}),
    "mapped_low_rank": (CROSSED, {"patch": "map"}),
    "mapped_mcmc": (GROUPS, {"patch": "map", "refine": "mcmc"}),
    "mapped_resampled": (CORRELATED, {"patch": "map", "refine": "importance"}),
    "blocks_mcmc": (GAMMA_CHAIN, {"structure": "prior", "refine": "mcmc"}),
    "two_modes_mcmc": (TWO_MODES, {"refine": "mcmc"}),
}

# These are compiled by a BridgeStan with Stan 2.35, whose simplex is made by stick-breaking.
OLD_STAN = {
    "stan_2_35_dirichlet": CASES["dirichlet"],
    "stan_2_35_simplex": CASES["simplex"],
    "stan_2_35_simplex_not_kept": CASES["simplex_not_kept"],
    "stan_2_35_latent_simplexes": CASES["latent_simplexes"],
    "stan_2_35_mcmc": (_SIMPLEX_AND_MORE, {"refine": "mcmc", "keep": ["u"]}),
}

# The present version: what an earlier one could not hold.
MIRRORED = """
parameters { vector[2] x; }
model { for (i in 1:2) target += log_sum_exp(-square(x[i] - 5) / 2, -square(x[i] + 5) / 2); }
generated quantities { vector[2] u = (Phi(x - 5) + Phi(x + 5)) / 2; }
"""
CENTRED_GROUPS = """
parameters { real<lower=0> s; real m; vector[160] x; }
model { s ~ lognormal(0, 0.3); m ~ normal(1, 2); x ~ normal(m, s); }
generated quantities { vector[3] u = Phi([log(s) / 0.3, (m - 1) / 2, (x[160] - m) / s]'); }
"""
PRESENT = {
    "mirrored": (MIRRORED, {}),
    "mirrored_mcmc": (MIRRORED, {"refine": "mcmc"}),
    "computed_groups": (CENTRED_GROUPS, {"refine": None}),
    "computed_field": (FIELD.replace("+ 1e-4", "- 1e-4"), {"refine": None}),
    "computed_soft_sum": (SOFT_SUM_FIELD, {"refine": None}),
    "computed_series": (LONG_SECOND_ORDER_SERIES, {"refine": None}),
    "computed_pivots": (CENTRED_SERIES, {"refine": None}),
    "computed_mcmc": (LONG_WALK, {"refine": "mcmc"}),
}
# Version 2, by release dfba1c0.
SECOND = {
    "modes_as_maps": (TWO_MODES, {"refine": None}),
    "modes_as_maps_mcmc": (TWO_MODES, {"refine": "mcmc"}),
    "products": (RIDGE, {"refine": None}),
    "spectral": (SCALED_BLOCK, {"refine": None}),
    "global_sites": (SEEN_EFFECTS, {"refine": None}),
    "centred_sites": (CENTRED_EFFECTS, {"refine": None}),
    "local_sites": (SHRUNK_EFFECTS, {"refine": None}),
    "mapped_mcmc": (GROUPS, {"refine": "mcmc"}),
    "prior_blocks": CASES["prior_blocks"],
    "no_parameters": CASES["no_parameters"],
}
CASES = PRESENT | SECOND | CASES | OLD_STAN


def opened(path):
    model = CASES[path.stem][0]
    return stanslr.load(path, model=None if isinstance(model, str) else stanslr.Model(model))


def from_fixed_noise(fit):
    """Three of q's points, one a row, with log q as the last column."""
    return np.column_stack(fit._record.approximation.draw(3, np.random.default_rng(7)))

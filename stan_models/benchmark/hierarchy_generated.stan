// hierarchy_centered.stan in the style that brms generates: a helper function, an accumulated
// prior, containers of size one and a GLM density.
functions {
  vector scale_effects(vector standardized, real sd_group) {
    return sd_group * standardized;
  }
}
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> group;
  vector[N] x;
  array[N] int<lower=0, upper=1> y;
}
transformed data {
  matrix[N, 1] X = to_matrix(x);
}
parameters {
  real Intercept;
  vector[1] b;
  vector<lower=0>[1] sd_1;
  array[1] vector[J] z_1;
}
transformed parameters {
  vector[J] r_1_1 = scale_effects(z_1[1], sd_1[1]);
  real lprior = 0;
  lprior += normal_lpdf(b | 0, 2.5);
  lprior += normal_lpdf(Intercept | 0, 2.5);
  lprior += student_t_lpdf(sd_1 | 3, 0, 2.5) - 1 * student_t_lccdf(0 | 3, 0, 2.5);
}
model {
  vector[N] mu = rep_vector(0.0, N);
  mu += Intercept;
  for (n in 1:N) {
    mu[n] += r_1_1[group[n]];
  }
  target += bernoulli_logit_glm_lpmf(y | X, mu, b);
  target += lprior;
  target += std_normal_lpdf(z_1[1]);
}

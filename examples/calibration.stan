// Counts with a random effect for each group. Calibration needs proper priors to simulate from.
data {
  int<lower=1> J;
  array[J] int<lower=0> y;
}
parameters {
  real mu;
  real<lower=0> tau;
  vector[J] theta;
}
model {
  mu ~ normal(2, 0.5);
  tau ~ lognormal(-0.7, 0.4);
  theta ~ normal(mu, tau);
  y ~ poisson_log(theta);
}

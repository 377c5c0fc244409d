// A normal hierarchy whose scales are declared on the log scale, so no constraint reveals them.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> group;
  vector[N] y;
}
parameters {
  real mu;
  real log_tau;
  real log_sigma;
  vector[J] theta;
}
model {
  mu ~ normal(0, 10);
  log_tau ~ normal(0, 1);
  log_sigma ~ normal(0, 1);
  theta ~ normal(mu, exp(log_tau));
  y ~ normal(theta[group], exp(log_sigma));
}

// Measurements in J groups, whose means theta are partly pooled toward mu.
// hierarchical_normal.json holds simulated data for it.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> group;
  vector[N] y;
}
parameters {
  real mu;
  real<lower=0> tau;
  real<lower=0> sigma;
  vector[J] theta;
}
model {
  mu ~ normal(0, 10);
  tau ~ normal(0, 5);
  sigma ~ normal(0, 5);
  theta ~ normal(mu, tau);
  y ~ normal(theta[group], sigma);
}
generated quantities {
  real theta_new = normal_rng(mu, tau);
  vector[N] log_lik;
  for (n in 1:N) {
    log_lik[n] = normal_lpdf(y[n] | theta[group[n]], sigma);
  }
}

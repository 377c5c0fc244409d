// Zero-inflated Poisson counts with an effect for each site.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> site;
  array[N] int<lower=0> y;
}
parameters {
  real<lower=0, upper=1> absent;
  real mu;
  real<lower=0> tau;
  vector[J] z;
}
model {
  mu ~ normal(0, 2);
  tau ~ normal(0, 1);
  z ~ std_normal();
  for (n in 1:N) {
    real counted = log1m(absent) + poisson_log_lpmf(y[n] | mu + tau * z[site[n]]);
    target += y[n] == 0 ? log_sum_exp(log(absent), counted) : counted;
  }
}

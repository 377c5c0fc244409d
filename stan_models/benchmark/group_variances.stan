// Groups that differ in both mean and spread, with few observations each.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> group;
  vector[N] y;
}
parameters {
  vector[2] mu;
  vector<lower=0>[2] tau;
  vector[J] z_mean;
  vector[J] z_spread;
}
model {
  mu ~ normal(0, 2);
  tau ~ normal(0, 1);
  z_mean ~ std_normal();
  z_spread ~ std_normal();
  y ~ normal(mu[1] + tau[1] * z_mean[group], exp(mu[2] + tau[2] * z_spread[group]));
}

// Counts with a correlated intercept and slope for each group.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> group;
  vector[N] x;
  array[N] int<lower=0> y;
}
parameters {
  vector[2] mu;
  vector<lower=0>[2] tau;
  real<lower=-1, upper=1> rho;
  vector[J] first;
  vector[J] second;
}
transformed parameters {
  vector[J] effect = mu[1] + tau[1] * first;
}
model {
  vector[J] slope = mu[2] + tau[2] * (rho * first + sqrt(1 - square(rho)) * second);
  mu ~ normal([1, 0]', 0.5);
  tau ~ normal(0, 0.5);
  target += beta_lupdf((rho + 1) / 2 | 2, 2);
  first ~ std_normal();
  second ~ std_normal();
  y ~ poisson_log(effect[group] + slope[group] .* x);
}

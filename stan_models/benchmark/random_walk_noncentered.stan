// random_walk_centered.stan with standard normal steps as the parameters.
data {
  int<lower=2> T;
  array[T] int<lower=0> y;
}
parameters {
  real<lower=0> tau;
  real start;
  vector[T - 1] z;
}
transformed parameters {
  vector[T] level = cumulative_sum(append_row(start, tau * z));
}
model {
  tau ~ normal(0, 0.5);
  start ~ normal(0, 3);
  z ~ std_normal();
  y ~ poisson_log(level);
}

// Counts whose log rate is a random walk.
data {
  int<lower=2> T;
  array[T] int<lower=0> y;
}
parameters {
  real<lower=0> tau;
  vector[T] level;
}
model {
  tau ~ normal(0, 0.5);
  level[1] ~ normal(0, 3);
  level[2:T] ~ normal(level[1:T - 1], tau);
  y ~ poisson_log(level);
}

// Counts on a map, with an intrinsic conditional autoregression on a sum_to_zero_vector.
data {
  int<lower=2> N;
  int<lower=1> E;
  array[E] int<lower=1, upper=N> node1;
  array[E] int<lower=1, upper=N> node2;
  vector[N] x;
  array[N] int<lower=0> y;
}
parameters {
  real alpha;
  real beta;
  real<lower=0> tau;
  sum_to_zero_vector[N] field;
}
model {
  alpha ~ normal(0, 5);
  beta ~ normal(0, 2);
  tau ~ normal(0, 1);
  target += -0.5 * dot_self(field[node1] - field[node2]);
  y ~ poisson_log(alpha + beta * x + tau * field);
}

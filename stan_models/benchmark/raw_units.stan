// Linear regression with flat priors, on uncentred predictors from 1e-6 to 1e8 in size.
data {
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;
  vector[N] y;
}
parameters {
  real alpha;
  vector[K] beta;
  real<lower=0> sigma;
}
model {
  y ~ normal(alpha + X * beta, sigma);
}

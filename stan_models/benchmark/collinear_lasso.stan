// Laplace priors on more coefficients than rows, with strongly correlated predictors.
data {
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;
  vector[N] y;
}
parameters {
  vector[K] beta;
  real<lower=0> tau;
  real<lower=0> sigma;
}
model {
  tau ~ lognormal(-1, 0.7);
  sigma ~ lognormal(0, 0.5);
  beta ~ double_exponential(0, tau);
  y ~ normal(X * beta, sigma);
}

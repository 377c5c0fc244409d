// Regression on a predictor that is itself measured with known error.
data {
  int<lower=1> N;
  real<lower=0> error_sd;
  vector[N] measured;
  vector[N] y;
}
parameters {
  real alpha;
  real beta;
  real<lower=0> sigma;
  real mu_x;
  real<lower=0> sd_x;
  vector[N] x;
}
model {
  [alpha, beta, mu_x] ~ normal(0, 5);
  sigma ~ gamma(4, 4);
  sd_x ~ normal(0, 3);
  x ~ normal(mu_x, sd_x);
  measured ~ normal(x, error_sd);
  y ~ normal(alpha + beta * x, sigma);
}

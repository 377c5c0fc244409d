// B-spline regression with a second-order random walk on the coefficients.
data {
  int<lower=1> N;
  int<lower=3> K;
  matrix[N, K] B;
  vector[N] y;
}
parameters {
  real<lower=0> tau;
  real<lower=0> sigma;
  vector[K] weight;
}
model {
  tau ~ normal(0, 1);
  sigma ~ normal(0, 1);
  weight[1:2] ~ normal(0, 5);
  weight[3:K] ~ normal(2 * weight[2:K - 1] - weight[1:K - 2], tau);
  y ~ normal(B * weight, sigma);
}

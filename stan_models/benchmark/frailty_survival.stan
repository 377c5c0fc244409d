// Weibull proportional hazards with right censoring and a log-normal frailty for each cluster.
data {
  int<lower=1> N;
  int<lower=1> J;
  int<lower=1> K;
  array[N] int<lower=1, upper=J> cluster;
  matrix[N, K] X;
  vector<lower=0>[N] time;
  array[N] int<lower=0, upper=1> event;
}
parameters {
  real intercept;
  vector[K] beta;
  real<lower=0> shape;
  real<lower=0> tau;
  vector[J] frailty;
}
model {
  vector[N] scale = exp(-(intercept + X * beta + frailty[cluster]) / shape);
  intercept ~ normal(0, 5);
  beta ~ normal(0, 2);
  shape ~ gamma(2, 1);
  tau ~ normal(0, 1);
  frailty ~ normal(0, tau);
  for (n in 1:N) {
    if (event[n]) {
      target += weibull_lpdf(time[n] | shape, scale[n]);
    } else {
      target += weibull_lccdf(time[n] | shape, scale[n]);
    }
  }
}

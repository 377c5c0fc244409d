// Stochastic volatility, the paper's second specification: the AR(1) process has mean zero and
// mu enters the likelihood. The posterior is that of volatility.stan.
data {
  int<lower=1> T;
  vector[T] y;
}
parameters {
  real mu;
  real<lower=0, upper=1> phi01;
  real<lower=0> sigma2;
  vector[T] deviation;
}
transformed parameters {
  real phi = 2 * phi01 - 1;
  vector[T] v = mu + deviation;
}
model {
  phi01 ~ beta(20, 1.5);
  sigma2 ~ inv_gamma(5, 0.25);
  deviation[1] ~ normal(0, sqrt(sigma2 / (1 - square(phi))));
  deviation[2:T] ~ normal(phi * deviation[1:T - 1], sqrt(sigma2));
  y ~ normal(0, exp(v / 2));
}

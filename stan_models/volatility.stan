// Stochastic volatility, the paper's first specification: the log variances v follow an AR(1)
// process around mu. Its third specification is this program with mu and v in one block of q.
data {
  int<lower=1> T;
  vector[T] y;
}
parameters {
  real mu;
  real<lower=0, upper=1> phi01;
  real<lower=0> sigma2;
  vector[T] v;
}
transformed parameters {
  real phi = 2 * phi01 - 1;
}
model {
  phi01 ~ beta(20, 1.5);
  sigma2 ~ inv_gamma(5, 0.25);
  v[1] ~ normal(mu, sqrt(sigma2 / (1 - square(phi))));
  v[2:T] ~ normal(phi * v[1:T - 1] + (1 - phi) * mu, sqrt(sigma2));
  y ~ normal(0, exp(v / 2));
}

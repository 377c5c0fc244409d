// A stationary AR(1) state observed with Gaussian noise. Its Hessian is banded at any length.
data {
  int<lower=2> T;
  vector[T] y;
}
parameters {
  real mu;
  real<lower=-1, upper=1> phi;
  real<lower=0> tau;
  real<lower=0> sigma;
  vector[T] state;
}
model {
  mu ~ normal(0, 10);
  tau ~ normal(0, 2);
  sigma ~ normal(0, 2);
  state[1] ~ normal(mu, tau / sqrt(1 - square(phi)));
  state[2:T] ~ normal(mu + phi * (state[1:T - 1] - mu), tau);
  y ~ normal(state, sigma);
}

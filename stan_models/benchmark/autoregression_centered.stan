// Counts whose log rate is a stationary AR(1) process.
data {
  int<lower=2> T;
  array[T] int<lower=0> y;
}
parameters {
  real mu;
  real<lower=-1, upper=1> phi;
  real<lower=0> tau;
  vector[T] level;
}
model {
  mu ~ normal(0, 3);
  tau ~ normal(0, 1);
  level[1] ~ normal(mu, tau / sqrt(1 - square(phi)));
  for (t in 2:T) {
    level[t] ~ normal(mu + phi * (level[t - 1] - mu), tau);
  }
  y ~ poisson_log(level);
}

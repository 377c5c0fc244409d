// autoregression_centered.stan with standard normal innovations as the parameters.
data {
  int<lower=2> T;
  array[T] int<lower=0> y;
}
parameters {
  real mu;
  real<lower=-1, upper=1> phi;
  real<lower=0> tau;
  vector[T] z;
}
transformed parameters {
  vector[T] level;
  level[1] = mu + tau * z[1] / sqrt(1 - square(phi));
  for (t in 2:T) {
    level[t] = mu + phi * (level[t - 1] - mu) + tau * z[t];
  }
}
model {
  mu ~ normal(0, 3);
  tau ~ normal(0, 1);
  z ~ std_normal();
  y ~ poisson_log(level);
}

// Stochastic volatility as it is usually written for NUTS, with standard normal innovations as
// the parameters. The posterior is that of volatility.stan.
data {
  int<lower=1> T;
  vector[T] y;
}
parameters {
  real mu;
  real<lower=0, upper=1> phi01;
  real<lower=0> sigma2;
  vector[T] z;
}
transformed parameters {
  real phi = 2 * phi01 - 1;
  vector[T] v = sqrt(sigma2) * z;
  v[1] /= sqrt(1 - square(phi));
  for (t in 2:T) {
    v[t] += phi * v[t - 1];
  }
  v += mu;
}
model {
  phi01 ~ beta(20, 1.5);
  sigma2 ~ inv_gamma(5, 0.25);
  z ~ std_normal();
  y ~ normal(0, exp(v / 2));
}

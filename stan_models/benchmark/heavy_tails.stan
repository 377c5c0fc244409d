// A line through a few points under the prior 1 / sigma. With five points, the posterior of each
// coefficient is Student-t with three degrees of freedom.
data {
  int<lower=3> N;
  vector[N] x;
  vector[N] y;
}
parameters {
  real alpha;
  real beta;
  real<lower=0> sigma;
}
model {
  target += -log(sigma);
  y ~ normal(alpha + beta * x, sigma);
}

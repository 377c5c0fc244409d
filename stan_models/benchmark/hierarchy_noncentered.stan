// hierarchy_centered.stan with standard normal group effects as the parameters.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> group;
  vector[N] x;
  array[N] int<lower=0, upper=1> y;
}
parameters {
  real mu;
  real beta;
  real<lower=0> tau;
  vector[J] z;
}
transformed parameters {
  vector[J] alpha = mu + tau * z;
}
model {
  mu ~ normal(0, 2.5);
  beta ~ normal(0, 2.5);
  tau ~ student_t(3, 0, 2.5);
  z ~ std_normal();
  y ~ bernoulli_logit(alpha[group] + beta * x);
}

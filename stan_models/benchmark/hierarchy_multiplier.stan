// hierarchy_centered.stan, non-centred by an offset and a multiplier.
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
  vector<offset=mu, multiplier=tau>[J] alpha;
}
model {
  mu ~ normal(0, 2.5);
  beta ~ normal(0, 2.5);
  tau ~ student_t(3, 0, 2.5);
  alpha ~ normal(mu, tau);
  y ~ bernoulli_logit(alpha[group] + beta * x);
}

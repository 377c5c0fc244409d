// Logistic regression with crossed effects of subjects and items, whose Cholesky factor fills in.
data {
  int<lower=1> N;
  int<lower=1> J;
  int<lower=1> K;
  array[N] int<lower=1, upper=J> subject;
  array[N] int<lower=1, upper=K> item;
  vector[N] x;
  array[N] int<lower=0, upper=1> y;
}
parameters {
  real alpha;
  real beta;
  real<lower=0> tau_subject;
  real<lower=0> tau_item;
  vector[J] u;
  vector[K] w;
}
model {
  alpha ~ normal(0, 5);
  beta ~ normal(0, 5);
  tau_subject ~ normal(0, 2);
  tau_item ~ normal(0, 2);
  u ~ normal(0, tau_subject);
  w ~ normal(0, tau_item);
  y ~ bernoulli_logit(alpha + beta * x + u[subject] + w[item]);
}

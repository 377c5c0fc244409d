// hierarchy_centered.stan with loops, `target +=` and the group prior written out.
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
  array[J] real alpha;
}
model {
  target += normal_lpdf(mu | 0, 2.5);
  target += normal_lpdf(beta | 0, 2.5);
  target += student_t_lpdf(tau | 3, 0, 2.5);
  for (j in 1:J) {
    target += -log(tau) - 0.5 * square((alpha[j] - mu) / tau);
  }
  for (n in 1:N) {
    real p = inv_logit(alpha[group[n]] + beta * x[n]);
    target += bernoulli_lpmf(y[n] | p);
  }
}

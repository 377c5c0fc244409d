// Logistic GLMM with correlated group intercepts and slopes.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> group;
  vector[N] x;
  array[N] int<lower=0, upper=1> y;
}
parameters {
  vector[2] beta;
  vector<lower=0>[2] tau;
  cholesky_factor_corr[2] L;
  matrix[2, J] z;
}
transformed parameters {
  matrix[J, 2] u = (diag_pre_multiply(tau, L) * z)';
}
model {
  beta ~ normal(0, 2.5);
  tau ~ normal(0, 2);
  L ~ lkj_corr_cholesky(2);
  to_vector(z) ~ std_normal();
  y ~ bernoulli_logit(beta[1] + u[group, 1] + (beta[2] + u[group, 2]) .* x);
}

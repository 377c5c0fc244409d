// Counts whose log rate is a Gaussian process, non-centred through its Cholesky factor.
data {
  int<lower=1> N;
  array[N] real x;
  array[N] int<lower=0> y;
}
parameters {
  real mu;
  real<lower=0> amplitude;
  real<lower=0> length_scale;
  vector[N] z;
}
model {
  matrix[N, N] K = add_diag(gp_exp_quad_cov(x, amplitude, length_scale), 1e-6);
  mu ~ normal(0, 2);
  amplitude ~ normal(0, 1);
  length_scale ~ inv_gamma(5, 6);
  z ~ std_normal();
  y ~ poisson_log(mu + cholesky_decompose(K) * z);
}

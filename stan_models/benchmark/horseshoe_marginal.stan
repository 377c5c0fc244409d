// horseshoe.stan with the coefficients integrated out and drawn afterwards, so that NUTS samples
// it without divergences.
functions {
  // The Cholesky factor of the precision of z given the scales.
  matrix conditional_factor(matrix gram, vector ratio) {
    return cholesky_decompose(add_diag(quad_form_diag(gram, ratio), 1));
  }
}
data {
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;
  vector[N] y;
}
transformed data {
  matrix[K, K] gram = crossprod(X);
}
parameters {
  real alpha;
  real<lower=0> sigma;
  real<lower=0> tau;
  vector<lower=0>[K] lambda;
}
model {
  vector[K] ratio = tau * lambda / sigma;
  vector[N] residual = (y - alpha) / sigma;
  matrix[K, K] L = conditional_factor(gram, ratio);
  vector[K] explained = mdivide_left_tri_low(L, ratio .* (X' * residual));
  alpha ~ normal(0, 5);
  sigma ~ normal(0, 2);
  tau ~ cauchy(0, 0.1);
  lambda ~ cauchy(0, 1);
  target += 0.5 * (dot_self(explained) - dot_self(residual));
  target += -N * log(sigma) - sum(log(diagonal(L)));
}
generated quantities {
  vector[K] z;
  {
    vector[K] ratio = tau * lambda / sigma;
    matrix[K, K] L = conditional_factor(gram, ratio);
    vector[K] explained = mdivide_left_tri_low(L, ratio .* (X' * (y - alpha))) / sigma;
    z = mdivide_right_tri_low(to_row_vector(normal_rng(explained, 1)), L)';
  }
}

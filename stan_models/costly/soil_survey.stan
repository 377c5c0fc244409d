// Kriging: a soil property at scattered sites, with a trend in elevation, an exact Matérn 3/2
// Gaussian process and a nugget. Each gradient factors a dense covariance.
data {
  int<lower=1> N;
  array[N] vector[2] site;
  vector[N] elevation;
  vector[N] y;
}
parameters {
  real level;
  real slope;
  real<lower=0> field_sd;
  real<lower=0> range;
  real<lower=0> nugget_sd;
}
model {
  matrix[N, N] covariance = add_diag(gp_matern32_cov(site, field_sd, range), square(nugget_sd));
  level ~ normal(0, 5);
  slope ~ normal(0, 2);
  field_sd ~ normal(0, 2);
  range ~ inv_gamma(3, 3);
  nugget_sd ~ normal(0, 1);
  y ~ multi_normal_cholesky(level + slope * elevation, cholesky_decompose(covariance));
}

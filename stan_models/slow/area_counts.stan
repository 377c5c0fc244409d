// Cases on an irregular map, under the BYM2 model of Riebler, Sørbye, Simpson and Rue (2016).
data {
  int<lower=2> N;
  int<lower=1> B;
  array[2, B] int<lower=1, upper=N> border; // the two areas that meet at each border
  real<lower=0> typical_sd; // the geometric mean of the smooth field's marginal sd
  vector<lower=0>[N] expected;
  vector[N] deprivation;
  array[N] int<lower=0> y;
}
transformed data {
  vector[N] log_expected = log(expected);
}
parameters {
  real level;
  real slope;
  real<lower=0> total_sd;
  real<lower=0, upper=1> smooth_share;
  sum_to_zero_vector[N] smooth;
  vector[N] rough;
}
model {
  vector[N] effect = sqrt(smooth_share) / typical_sd * smooth + sqrt(1 - smooth_share) * rough;
  level ~ normal(0, 1);
  slope ~ normal(0, 1);
  total_sd ~ exponential(2);
  smooth_share ~ beta(1.5, 1.5);
  target += std_normal_lupdf(smooth[border[1]] - smooth[border[2]]);
  rough ~ std_normal();
  y ~ poisson_log(log_expected + level + slope * deprivation + total_sd * effect);
}

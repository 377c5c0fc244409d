// A line with one gentle bend at an unknown place.
data {
  int<lower=1> N;
  vector<lower=0, upper=1>[N] x;
  vector[N] y;
}
parameters {
  real alpha;
  real slope;
  real bend;
  real<lower=0, upper=1> knot;
  real<lower=0> sigma;
}
model {
  [alpha, slope, bend] ~ normal(0, 3);
  sigma ~ exponential(1);
  y ~ normal(alpha + slope * x + bend * log1p_exp(30 * (x - knot)) / 30, sigma);
}

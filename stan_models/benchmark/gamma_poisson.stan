// Event rates of many groups with few events each, and an unknown Gamma population.
data {
  int<lower=1> J;
  vector<lower=0>[J] exposure;
  array[J] int<lower=0> y;
}
parameters {
  real<lower=0> a;
  real<lower=0> b;
  vector<lower=0>[J] rate;
}
model {
  a ~ exponential(0.5);
  b ~ gamma(1, 0.5);
  rate ~ gamma(a, b);
  y ~ poisson(rate .* exposure);
}

// A sigmoid Emax curve with no dose near its plateau, so the posterior is a curved ridge.
data {
  int<lower=1> N;
  vector<lower=0>[N] dose;
  vector[N] y;
}
parameters {
  real baseline;
  real<lower=0> emax;
  real<lower=0> ed50;
  real<lower=0> hill;
  real<lower=0> sigma;
}
model {
  baseline ~ normal(0, 5);
  emax ~ lognormal(2, 1.5);
  ed50 ~ lognormal(2, 1.5);
  hill ~ lognormal(0, 0.5);
  sigma ~ exponential(1);
  y ~ normal(baseline + emax * inv_logit(hill * log(dose / ed50)), sigma);
}

// Eight noisy means in the centred form, whose funnel is hard for NUTS.
data {
  int<lower=1> J;
  vector<lower=0>[J] se;
  vector[J] y;
}
parameters {
  real mu;
  real<lower=0> tau;
  vector[J] effect;
}
model {
  mu ~ normal(0, 5);
  tau ~ normal(0, 5);
  effect ~ normal(mu, tau);
  y ~ normal(effect, se);
}

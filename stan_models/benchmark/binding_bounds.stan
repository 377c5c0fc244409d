// A faint signal over background from a few counts. The signal piles up against zero.
data {
  int<lower=1> N;
  vector<lower=0>[N] profile_shape;
  array[N] int<lower=0> y;
  int<lower=0> trials;
  int<lower=0, upper=trials> detected;
}
parameters {
  real<lower=0, upper=20> signal;
  real<lower=0> background;
  real<lower=0, upper=1> efficiency;
}
model {
  background ~ exponential(0.2);
  detected ~ binomial(trials, efficiency);
  y ~ poisson(background + efficiency * signal * profile_shape);
}

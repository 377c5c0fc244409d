// Success rates of many groups with few trials each, and an unknown Beta population.
data {
  int<lower=1> J;
  array[J] int<lower=0> trials;
  array[J] int<lower=0> y;
}
parameters {
  real<lower=0, upper=1> mean_rate;
  real<lower=0> concentration;
  vector<lower=0, upper=1>[J] rate;
}
model {
  mean_rate ~ beta(1, 1);
  concentration ~ gamma(2, 0.2);
  rate ~ beta(mean_rate * concentration, (1 - mean_rate) * concentration);
  y ~ binomial(trials, rate);
}

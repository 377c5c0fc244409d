// A cosine observed at nearly regular times, so that an alias of its frequency also fits.
data {
  int<lower=1> N;
  vector[N] time;
  vector[N] y;
}
parameters {
  real amplitude;
  real frequency;
}
model {
  amplitude ~ normal(1.5, 0.5);
  frequency ~ normal(3, 0.7);
  y ~ normal(amplitude * cos(frequency * time), 0.8);
}

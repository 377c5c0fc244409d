// A position from its distances to sensors on one line. The mirror image fits equally well, and
// only the prior gives the two modes unequal weights.
data {
  int<lower=1> N;
  vector[N] sensor;
  vector[N] range;
}
parameters {
  real east;
  real north;
}
model {
  east ~ normal(0, 3);
  north ~ normal(1, 3);
  range ~ normal(sqrt(square(sensor - east) + square(north)), 0.3);
}

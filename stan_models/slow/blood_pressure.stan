// A location-scale model: patients differ in their mean and in how much their readings vary, and
// those with a higher mean vary more.
data {
  int<lower=1> N;
  int<lower=1> P;
  array[N] int<lower=1, upper=P> patient;
  vector[N] evening;
  vector[N] y;
}
parameters {
  real mu;
  real log_sigma;
  vector[2] evening_effect; // on the mean and on the log sd
  real<lower=0> tau_mean;
  real<lower=0> tau_log_sd;
  real link;
  vector[P] z_mean;
  vector[P] z_log_sd;
}
model {
  vector[P] own_mean = mu + tau_mean * z_mean;
  vector[P] own_log_sd = log_sigma + link * z_mean + tau_log_sd * z_log_sd;
  mu ~ normal(130, 20);
  log_sigma ~ normal(2, 1);
  evening_effect ~ normal(0, [10, 1]');
  tau_mean ~ normal(0, 20);
  tau_log_sd ~ normal(0, 1);
  link ~ normal(0, 1);
  z_mean ~ std_normal();
  z_log_sd ~ std_normal();
  y ~ normal(own_mean[patient] + evening_effect[1] * evening,
             exp(own_log_sd[patient] + evening_effect[2] * evening));
}

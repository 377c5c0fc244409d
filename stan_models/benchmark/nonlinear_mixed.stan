// Logistic growth curves whose plateau and midpoint vary by subject.
data {
  int<lower=1> N;
  int<lower=1> J;
  array[N] int<lower=1, upper=J> subject;
  vector[N] age;
  vector[N] y;
}
parameters {
  real mu_plateau;
  real mu_midpoint;
  real<lower=0> tau_plateau;
  real<lower=0> tau_midpoint;
  real<lower=0> rate;
  real<lower=0> sigma;
  vector[J] log_plateau;
  vector[J] midpoint;
}
model {
  mu_plateau ~ normal(3, 2);
  mu_midpoint ~ normal(5, 3);
  tau_plateau ~ normal(0, 1);
  tau_midpoint ~ normal(0, 2);
  rate ~ lognormal(0, 1);
  sigma ~ normal(0, 3);
  log_plateau ~ normal(mu_plateau, tau_plateau);
  midpoint ~ normal(mu_midpoint, tau_midpoint);
  y ~ normal(exp(log_plateau[subject]) .* inv_logit(rate * (age - midpoint[subject])), sigma);
}

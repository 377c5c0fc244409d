// The Bradley-Terry model of a league, with a home advantage.
data {
  int<lower=1> N;
  int<lower=2> J;
  array[N] int<lower=1, upper=J> home;
  array[N] int<lower=1, upper=J> away;
  array[N] int<lower=0, upper=1> home_won;
}
parameters {
  real advantage;
  real<lower=0> tau;
  vector[J] strength;
}
model {
  advantage ~ normal(0, 1);
  tau ~ lognormal(0, 0.5);
  strength ~ normal(0, tau);
  home_won ~ bernoulli_logit(advantage + strength[home] - strength[away]);
}

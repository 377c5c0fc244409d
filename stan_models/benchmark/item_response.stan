// The two-parameter logistic item-response model, with pooled item parameters.
data {
  int<lower=1> I;
  int<lower=1> J;
  array[I, J] int<lower=0, upper=1> y;
}
parameters {
  real mu_difficulty;
  real<lower=0> tau_difficulty;
  vector[I] difficulty;
  vector<lower=0>[I] discrimination;
  vector[J] ability;
}
model {
  mu_difficulty ~ normal(0, 2);
  tau_difficulty ~ normal(0, 2);
  difficulty ~ normal(mu_difficulty, tau_difficulty);
  discrimination ~ lognormal(0, 0.5);
  ability ~ std_normal();
  for (i in 1:I) {
    y[i] ~ bernoulli_logit(discrimination[i] * (ability - difficulty[i]));
  }
}

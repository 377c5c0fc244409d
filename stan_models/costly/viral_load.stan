// An acute viral infection in hosts given different doses: target cells, infected cells and free
// virus follow an ODE, solved once for each dose. Titres below the assay's limit are censored.
functions {
  // Cells are shares of the initial number, and virus is on the log scale.
  vector infection(real t, vector state, real infectivity, real death, real yield, real clearance) {
    real virus = exp(state[3]);
    real infected = infectivity * state[1] * virus;
    return [-infected, infected - death * state[2], yield * state[2] / virus - clearance]';
  }
}
data {
  int<lower=1> D;
  int<lower=1> T;
  vector[D] log_dose;
  array[T] real<lower=0> day;
  real limit;
  array[D] vector[T] log_titre;
}
parameters {
  real<lower=0> R0;
  real<lower=0> death;
  real<lower=0> clearance;
  real<lower=0> yield;
  real log_delivered;
  real<lower=0> sigma;
}
transformed parameters {
  real infectivity = R0 * death * clearance / yield;
}
model {
  R0 ~ lognormal(2, 0.7);
  death ~ lognormal(0, 0.4);
  clearance ~ lognormal(1.6, 0.4);
  yield ~ lognormal(5, 1.5);
  log_delivered ~ normal(0, 1.5);
  sigma ~ normal(0, 1);
  for (d in 1:D) {
    vector[3] start = [1, 0, log_dose[d] + log_delivered]';
    array[T] vector[3] state = ode_rk45(infection, start, 0, day, infectivity, death, yield, clearance);
    for (t in 1:T) {
      if (log_titre[d, t] > limit) {
        log_titre[d, t] ~ normal(state[t, 3], sigma);
      } else {
        target += normal_lcdf(limit | state[t, 3], sigma);
      }
    }
  }
}

// Concentrations after one oral dose. Each patient has a volume, a rate of elimination, and a
// rate of absorption that exceeds it.
data {
  int<lower=1> N;
  int<lower=1> P;
  array[N] int<lower=1, upper=P> patient;
  vector<lower=0>[N] hours;
  real<lower=0> dose;
  vector<lower=0>[N] concentration;
}
parameters {
  vector[3] typical; // logs of the volume, the elimination and the excess of absorption
  vector<lower=0>[3] omega;
  real<lower=0> sigma;
  array[3] vector[P] eta;
}
model {
  vector[P] log_volume = typical[1] + omega[1] * eta[1];
  vector[P] elimination = exp(typical[2] + omega[2] * eta[2]);
  vector[P] excess = exp(typical[3] + omega[3] * eta[3]);
  vector[P] log_height = log(dose) - log_volume + log1p(elimination ./ excess);
  typical ~ normal([3, -2, 0]', 1);
  omega ~ normal(0, 0.5);
  sigma ~ normal(0, 0.5);
  for (k in 1 : 3) {
    eta[k] ~ std_normal();
  }
  concentration ~ lognormal(log_height[patient] - elimination[patient] .* hours
                            + log1m_exp(-excess[patient] .* hours), sigma);
}

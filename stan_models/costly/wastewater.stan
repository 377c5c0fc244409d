// An epidemic seen only through two filters: virus that the infected shed into the sewers for
// weeks, and the hospital admissions that follow infection. Its growth rate is a daily random walk.
data {
  int<lower=2> T;
  int<lower=1> L;
  simplex[L] shedding; // by the days since infection, the longest first
  simplex[L] admission_delay;
  int<lower=1> S;
  array[S] int<lower=L, upper=T> sampled;
  vector<lower=0>[S] concentration;
  array[T - L + 1] int<lower=0> admissions;
}
parameters {
  real log_start; // of the infections that will lead to an admission
  real walk_start;
  real<lower=0> step_sd;
  vector[T - 2] z;
  real log_load;
  real<lower=0> sigma;
}
transformed parameters {
  // Infections take at least three days to double or to halve.
  vector[T - 1] growth = 0.23 * tanh(cumulative_sum(append_row(walk_start, step_sd * z)));
}
model {
  vector[T] infections = exp(cumulative_sum(append_row(log_start, growth)));
  vector[S] shed;
  vector[T - L + 1] admitted;
  for (s in 1:S) {
    shed[s] = dot_product(shedding, infections[sampled[s] - L + 1:sampled[s]]);
  }
  for (t in L:T) {
    admitted[t - L + 1] = dot_product(admission_delay, infections[t - L + 1:t]);
  }
  log_start ~ normal(2, 2);
  walk_start ~ normal(0, 0.5);
  step_sd ~ normal(0, 0.1);
  z ~ std_normal();
  log_load ~ normal(0, 3);
  sigma ~ normal(0, 1);
  concentration ~ lognormal(log_load + log(shed), sigma);
  admissions ~ poisson(admitted);
}

// A diagnosis from more markers than patients, under the regularised horseshoe of Piironen and
// Vehtari (2017) with a fixed slab.
data {
  int<lower=1> N;
  int<lower=1> M;
  matrix[N, M] markers;
  array[N] int<lower=0, upper=1> ill;
  real<lower=0> global_guess;
  real<lower=0> slab;
}
parameters {
  real intercept;
  real<lower=0> global_scale;
  vector<lower=0>[M] local_scale;
  vector[M] direction;
}
transformed parameters {
  vector[M] effect = direction .* inv_sqrt(inv_square(global_scale * local_scale) + inv_square(slab));
}
model {
  intercept ~ normal(0, 2);
  global_scale ~ student_t(2, 0, global_guess);
  local_scale ~ cauchy(0, 1);
  direction ~ std_normal();
  ill ~ bernoulli_logit_glm(markers, intercept, effect);
}

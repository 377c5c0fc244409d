// A meta-analysis whose study effects are Student-t with unknown degrees of freedom.
data {
  int<lower=1> J;
  vector[J] y;
  vector<lower=0>[J] se;
}
parameters {
  real mu;
  real<lower=0> tau;
  real<lower=1> nu;
  vector[J] effect;
}
model {
  mu ~ normal(0, 5);
  tau ~ normal(0, 2);
  nu ~ gamma(2, 0.1);
  effect ~ student_t(nu, mu, tau);
  y ~ normal(effect, se);
}

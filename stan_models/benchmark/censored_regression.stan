// Tobit regression, with the outcomes censored at zero imputed as bounded parameters.
data {
  int<lower=0> N;
  int<lower=0> M;
  vector[N] x;
  vector[N] y;
  vector[M] x_censored;
}
parameters {
  real alpha;
  real beta;
  real<lower=0> sigma;
  vector<upper=0>[M] y_censored;
}
model {
  alpha ~ normal(0, 5);
  beta ~ normal(0, 5);
  sigma ~ exponential(0.5);
  y ~ normal(alpha + beta * x, sigma);
  y_censored ~ normal(alpha + beta * x_censored, sigma);
}

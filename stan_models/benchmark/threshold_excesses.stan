// The generalised Pareto law for a few excesses. The data and the scale bound the shape.
functions {
  real generalized_pareto_lpdf(vector y, real shape, real scale) {
    return -(1 + inv(shape)) * sum(log1p(y * shape / scale)) - rows(y) * log(scale);
  }
}
data {
  int<lower=1> N;
  vector<lower=0>[N] y;
}
parameters {
  real<lower=0> scale;
  real<lower=-scale / max(y)> shape;
}
model {
  scale ~ lognormal(0, 2);
  shape ~ normal(0, 0.5);
  y ~ generalized_pareto(shape, scale);
}

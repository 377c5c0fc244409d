// Raters grade every item, each with a sensitivity and ordered cutpoints of their own.
data {
  int<lower=1> R;
  int<lower=1> J;
  int<lower=2> K;
  array[R, J] int<lower=1, upper=K> y;
}
parameters {
  array[R] ordered[K - 1] cutpoints;
  vector<lower=0>[R] sensitivity;
  vector[J] quality;
}
model {
  sensitivity ~ lognormal(0.3, 0.5);
  quality ~ std_normal();
  for (r in 1:R) {
    cutpoints[r] ~ normal(0, 3);
    y[r] ~ ordered_logistic(sensitivity[r] * quality, cutpoints[r]);
  }
}

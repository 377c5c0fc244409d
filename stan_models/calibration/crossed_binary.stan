// Each subject answers each item, with few answers on both sides.
data {
  int<lower=1> J;
  int<lower=1> K;
  array[J, K] int<lower=0, upper=1> y;
}
parameters {
  real mu;
  vector<lower=0>[2] tau;
  vector[J] z_subject;
  vector[K] z_item;
}
transformed parameters {
  vector[J] effect = tau[1] * z_subject;
}
model {
  mu ~ std_normal();
  tau ~ std_normal();
  z_subject ~ std_normal();
  z_item ~ std_normal();
  for (j in 1 : J) {
    y[j] ~ bernoulli_logit(mu + effect[j] + tau[2] * z_item);
  }
}

// One common factor with its scores as parameters. Positive loadings fix its sign.
data {
  int<lower=1> N;
  int<lower=1> P;
  array[P] vector[N] y;
}
parameters {
  vector[P] intercept;
  vector<lower=0>[P] loading;
  vector<lower=0>[P] sigma;
  vector[N] score;
}
model {
  intercept ~ normal(0, 5);
  loading ~ normal(0, 2);
  sigma ~ normal(0, 2);
  score ~ std_normal();
  for (p in 1:P) {
    y[p] ~ normal(intercept[p] + loading[p] * score, sigma[p]);
  }
}

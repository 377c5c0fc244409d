// Multinomial logistic regression, with the last category as the baseline.
data {
  int<lower=1> N;
  int<lower=1> K;
  matrix[N, K] X;
  int<lower=2> C;
  array[N] int<lower=1, upper=C> y;
}
parameters {
  matrix[K, C - 1] beta;
}
model {
  matrix[N, C] utility = append_col(X * beta, rep_vector(0, N));
  to_vector(beta) ~ normal(0, 2.5);
  for (n in 1:N) {
    y[n] ~ categorical_logit(utility[n]');
  }
}

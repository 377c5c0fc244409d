// Sparse counts over categories, with a simplex for each sample drawn around a common one.
data {
  int<lower=1> J;
  int<lower=2> K;
  array[J, K] int<lower=0> y;
}
parameters {
  simplex[K] common;
  real<lower=0> concentration;
  array[J] simplex[K] share;
}
model {
  concentration ~ gamma(3, 0.3);
  for (j in 1:J) {
    share[j] ~ dirichlet(concentration * common);
    y[j] ~ multinomial(share[j]);
  }
}

// Whether readers click on articles. Both have many levels, and a few articles are shown far more
// often than the rest.
data {
  int<lower=1> N;
  int<lower=1> R;
  int<lower=1> A;
  array[N] int<lower=1, upper=R> reader;
  array[N] int<lower=1, upper=A> article;
  vector[N] position;
  array[N] int<lower=0, upper=1> y;
}
parameters {
  real base;
  real slope;
  real<lower=0> tau_reader;
  real<lower=0> tau_article;
  vector<multiplier=tau_reader>[R] eagerness;
  vector<multiplier=tau_article>[A] appeal;
}
model {
  base ~ student_t(4, 0, 2.5);
  slope ~ normal(0, 1);
  tau_reader ~ exponential(1);
  tau_article ~ exponential(1);
  eagerness ~ normal(0, tau_reader);
  appeal ~ normal(0, tau_article);
  y ~ bernoulli_logit(base + slope * position + eagerness[reader] + appeal[article]);
}

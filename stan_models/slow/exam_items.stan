// A two-parameter logistic model. Each pupil sits one booklet, and the booklets overlap.
data {
  int<lower=1> N;
  int<lower=1> P;
  int<lower=1> Q;
  array[N] int<lower=1, upper=P> pupil;
  array[N] int<lower=1, upper=Q> question;
  array[N] int<lower=0, upper=1> correct;
}
parameters {
  real mean_easiness;
  real mean_log_slope;
  real<lower=0> sd_easiness;
  real<lower=0> sd_log_slope;
  vector[Q] easiness;
  vector<offset=mean_log_slope, multiplier=sd_log_slope>[Q] log_slope;
  vector[P] ability;
}
model {
  vector[Q] slope = exp(log_slope);
  mean_easiness ~ normal(0, 2);
  mean_log_slope ~ normal(0, 0.5);
  sd_easiness ~ exponential(1);
  sd_log_slope ~ exponential(2);
  easiness ~ normal(mean_easiness, sd_easiness);
  log_slope ~ normal(mean_log_slope, sd_log_slope);
  ability ~ std_normal();
  correct ~ bernoulli_logit(easiness[question] + slope[question] .* ability[pupil]);
}

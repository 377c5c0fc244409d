// Pupils in classes in schools in districts, with a variance component at each level.
data {
  int<lower=1> N;
  int<lower=1> C;
  int<lower=1> S;
  int<lower=1> D;
  array[N] int<lower=1, upper=C> class_of;
  array[C] int<lower=1, upper=S> school_of;
  array[S] int<lower=1, upper=D> district_of;
  vector[N] y;
}
parameters {
  real mu;
  vector<lower=0>[3] tau;
  real<lower=0> sigma;
  vector[D] z_district;
  vector[S] z_school;
  vector[C] z_class;
}
model {
  vector[D] district_mean = mu + tau[1] * z_district;
  vector[S] school_mean = district_mean[district_of] + tau[2] * z_school;
  vector[C] class_mean = school_mean[school_of] + tau[3] * z_class;
  mu ~ normal(0, 5);
  tau ~ normal(0, 1);
  sigma ~ normal(0, 2);
  z_district ~ std_normal();
  z_school ~ std_normal();
  z_class ~ std_normal();
  y ~ normal(class_mean[class_of], sigma);
}

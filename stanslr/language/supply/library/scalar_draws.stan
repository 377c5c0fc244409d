// Draws that Stan vectorizes. The overloads for containers are made from these.
functions {
  int stanslr_beta_neg_binomial_rng(real r, real alpha, real beta) {
    real p = beta_rng(alpha, beta);
    return poisson_rng(gamma_rng(r, 1) * (1 - p) / p + 1e-300);
  }

  real stanslr_beta_proportion_rng(real mu, real kappa) {
    if (!(mu > 0 && mu < 1 && kappa > 0))
      reject("beta_proportion_rng: the mean must be in (0, 1) and the precision positive");
    return beta_rng(mu * kappa, (1 - mu) * kappa);
  }

  int stanslr_discrete_range_rng(int low, int high) {
    if (high < low) reject("discrete_range_rng: the upper bound is below the lower");
    return stanslr_whole_part(low + floor(uniform_rng(0, 1) * (1.0 + high - low)));
  }

  real stanslr_exp_mod_normal_rng(real mu, real sigma, real lambda) {
    return normal_rng(mu, sigma) + exponential_rng(lambda);
  }

  real stanslr_frechet_rng(real alpha, real sigma) {
    if (!(alpha > 0 && sigma > 0)) reject("frechet_rng: the shape and scale must be positive");
    return sigma * exponential_rng(1) ^ (-1 / alpha);
  }

  real stanslr_inv_chi_square_rng(real nu) {
    return 1 / chi_square_rng(nu);
  }

  real stanslr_loglogistic_rng(real alpha, real beta) {
    if (!(alpha > 0 && beta > 0)) reject("loglogistic_rng: the scale and shape must be positive");
    return alpha * exp(logistic_rng(0, 1) / beta);
  }

  // poisson_rng refuses a rate of zero, to which a gamma draw of small shape can underflow.
  int stanslr_neg_binomial_rng(real alpha, real beta) {
    return poisson_rng(gamma_rng(alpha, beta) + 1e-300);
  }

  real stanslr_pareto_rng(real y_min, real alpha) {
    if (!(y_min > 0 && alpha > 0)) reject("pareto_rng: the scale and shape must be positive");
    return y_min * exp(exponential_rng(alpha));
  }

  real stanslr_pareto_type_2_rng(real mu, real lambda, real alpha) {
    if (!(lambda > 0 && alpha > 0))
      reject("pareto_type_2_rng: the scale and shape must be positive");
    return mu + lambda * expm1(exponential_rng(alpha));
  }

  real stanslr_rayleigh_rng(real sigma) {
    if (!(sigma > 0)) reject("rayleigh_rng: the scale must be positive");
    return sigma * sqrt(2 * exponential_rng(1));
  }

  real stanslr_scaled_inv_chi_square_rng(real nu, real s) {
    if (!(s > 0)) reject("scaled_inv_chi_square_rng: the scale must be positive");
    return nu * square(s) / chi_square_rng(nu);
  }

  real stanslr_skew_double_exponential_rng(real mu, real sigma, real tau) {
    if (!(sigma > 0 && tau >= 0 && tau <= 1))
      reject("skew_double_exponential_rng: the scale must be positive and the skewness in [0, 1]");
    real above = exponential_rng(1) / tau;
    real below = exponential_rng(1) / (1 - tau);
    return mu + sigma * (above - below) / 2;
  }

  real stanslr_skew_normal_rng(real xi, real omega, real alpha) {
    if (!(omega > 0)) reject("skew_normal_rng: the scale must be positive");
    real folded = abs(normal_rng(0, 1));
    return xi + omega * (alpha * folded + normal_rng(0, 1)) / hypot(1, alpha);
  }

  // Best and Fisher's rejection sampler. As in Stan, draws centre on mu modulo 2 pi.
  real stanslr_von_mises_rng(real mu, real kappa) {
    if (!(kappa >= 0) || is_inf(kappa))
      reject("von_mises_rng: the concentration must be finite and not negative");
    real k = fmax(kappa, 1e-8);
    real s = (1 + hypot(1, 2 * k)) / (2 * k);
    real w = 0;
    real margin = -k;
    while (margin < 0) {
      real z = cos(uniform_rng(0, pi()));
      w = (1 + s * z) / (s + z);
      margin = log(k * (s - w)) + exponential_rng(1) + 1 - k * (s - w);
    }
    return mu - 2 * pi() * floor(mu / (2 * pi())) + (2 * bernoulli_rng(0.5) - 1) * acos(w);
  }

  int stanslr_yule_simon_rng(real alpha) {
    return 1 + poisson_rng(exponential_rng(1) * expm1(exponential_rng(alpha)) + 1e-300);
  }
}

// Functions of single numbers.
functions {
  int stanslr_int_step(real x) { return x > 0; }

  int stanslr_modulus(int x, int y) { return x % y; }

  // Stan has no other way from a real to an integer, so this finds one bit at a time.
  int stanslr_whole_part(real x) {
    if (!(abs(x) <= 2147483647)) reject("to_int: ", x, " is outside the range of integers");
    int whole = 0;
    int bit = 1073741824;
    for (i in 1:31) {
      whole += bit * (abs(x) >= whole + bit);
      bit = bit %/% 2;
    }
    return x < 0 ? -whole : whole;
  }

  int stanslr_to_int(real x) { return stanslr_whole_part(x); }
  array[] int stanslr_to_int(array[] real x) {
    array[size(x)] int y;
    for (n in 1:size(x)) y[n] = stanslr_whole_part(x[n]);
    return y;
  }
  array[,] int stanslr_to_int(array[,] real x) {
    array[size(x), dims(x)[2]] int y;
    for (n in 1:size(x)) for (k in 1:size(x[n])) y[n, k] = stanslr_whole_part(x[n, k]);
    return y;
  }

  real stanslr_inc_beta(real a, real b, real x) { return beta_cdf(x | a, b); }

  // Bisection on the logit scale. A last step of Newton's gives the result its derivatives.
  real stanslr_inv_inc_beta(real a, real b, real p) {
    if (!(p >= 0 && p <= 1)) reject("inv_inc_beta: p is ", p, ", but must be in [0, 1]");
    real fixed_a = floor(1e18 * a) / 1e18;  // floor keeps the search out of the gradient
    real fixed_b = floor(1e18 * b) / 1e18;
    real low = -700;
    real width = 736;
    for (i in 1:50) {
      width /= 2;
      low += width * (beta_cdf(inv_logit(low + width) | fixed_a, fixed_b) < p);
    }
    real x = inv_logit(low);
    real slope = exp(beta_lpdf(x | a, b));
    return p == 0 || p == 1 ? p : fmin(fmax(x - (beta_cdf(x | a, b) - p) / slope, 0), 1);
  }

  real stanslr_discrete_range_cdf(int y, int low, int high) {
    if (high < low) reject("discrete_range: the upper bound is below the lower");
    return fmin(fmax((1.0 + y - low) / (1.0 + high - low), 0), 1);
  }

  real stanslr_discrete_range_lcdf(int y, int low, int high) {
    return log(stanslr_discrete_range_cdf(y | low, high));
  }

  real stanslr_discrete_range_lccdf(int y, int low, int high) {
    return log1m(stanslr_discrete_range_cdf(y | low, high));
  }
}

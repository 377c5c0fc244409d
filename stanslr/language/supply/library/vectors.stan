// Functions of vectors and arrays.
functions {
  // The sum that `jacobian +=` takes of its argument.
  real stanslr_total(real x) { return x; }
  real stanslr_total(vector x) { return sum(x); }
  real stanslr_total(row_vector x) { return sum(x); }
  real stanslr_total(matrix x) { return sum(x); }
  real stanslr_total(array[] real x) { return sum(x); }
  real stanslr_total(array[] vector x) {
    real total = 0;
    for (i in 1:size(x)) total += sum(x[i]);
    return total;
  }
  real stanslr_total(array[] row_vector x) {
    real total = 0;
    for (i in 1:size(x)) total += sum(x[i]);
    return total;
  }
  real stanslr_total(array[] matrix x) {
    real total = 0;
    for (i in 1:size(x)) total += sum(x[i]);
    return total;
  }
  real stanslr_total(array[,] real x) {
    real total = 0;
    for (i in 1:size(x)) total += sum(x[i]);
    return total;
  }

  int stanslr_integer_sum(array[] int x) {
    int total = 0;
    for (i in 1:size(x)) total += x[i];
    return total;
  }

  // Any container of reals as vectors, so that a function needs fewer overloads.
  real stanslr_reals(real x) { return x; }
  vector stanslr_reals(vector x) { return x; }
  vector stanslr_reals(row_vector x) { return to_vector(x); }
  vector stanslr_reals(array[] real x) { return to_vector(x); }
  array[] vector stanslr_reals(array[] vector x) { return x; }
  array[] vector stanslr_reals(array[] row_vector x) {
    array[size(x)] vector[size(x) > 0 ? cols(x[1]) : 0] y;
    for (n in 1:size(x)) y[n] = x[n]';
    return y;
  }

  // Positive if x increases.
  real stanslr_least_step(vector x) {
    real least = 1;
    for (k in 2:rows(x)) least = fmin(least, x[k] - x[k - 1]);
    return least;
  }

  // How far x is from a simplex.
  real stanslr_simplex_error(vector x) {
    return abs(sum(x) - 1) + sum(abs(x) - x);
  }

  real stanslr_norm1(vector x) { return sum(abs(x)); }

  real stanslr_norm2(vector x) { return sqrt(dot_self(x)); }

  real stanslr_distance(vector x, vector y) { return sqrt(squared_distance(x, y)); }

  int stanslr_prod(array[] int x) { return prod(x); }
  real stanslr_prod(vector x) { return size(x) > 0 ? prod(x) : 1; }
  real stanslr_prod(row_vector x) { return size(x) > 0 ? prod(x) : 1; }
  real stanslr_prod(matrix x) { return size(x) > 0 ? prod(to_vector(x)) : 1; }
  real stanslr_prod(array[] real x) { return size(x) > 0 ? prod(to_vector(x)) : 1; }

  real stanslr_sorted_quantile(vector x, real p) {
    if (!(p >= 0 && p <= 1)) reject("quantile: p is ", p, ", but must be in [0, 1]");
    real place = (rows(x) - 1) * p;
    int below = stanslr_whole_part(place);
    real share = place - below;
    return share > 0 ? (1 - share) * x[below + 1] + share * x[below + 2] : x[below + 1];
  }

  real stanslr_quantile(vector x, real p) {
    return rows(x) > 0 ? stanslr_sorted_quantile(sort_asc(x), p) : 0;
  }
  array[] real stanslr_quantile(vector x, array[] real p) {
    vector[rows(x)] sorted = sort_asc(x);
    array[rows(x) > 0 ? size(p) : 0] real q;
    for (i in 1:size(q)) q[i] = stanslr_sorted_quantile(sorted, p[i]);
    return q;
  }

  real stanslr_mixed(vector theta, vector lp) {
    if (!(min(theta) >= 0 && max(theta) <= 1)) reject("log_mix: the weights must be in [0, 1]");
    real largest = max(lp);
    return largest + log(dot_product(theta, exp(lp - largest)));
  }

  real stanslr_log_mix(real theta, real a, real b) {
    if (!(theta >= 0 && theta <= 1)) reject("log_mix: the weight must be in [0, 1]");
    return log_sum_exp(log(theta) + a, log1m(theta) + b);
  }
  real stanslr_log_mix(vector theta, vector lp) { return stanslr_mixed(theta, lp); }
  real stanslr_log_mix(vector theta, array[] vector lp) {
    real total = 0;
    for (n in 1:size(lp)) total += stanslr_mixed(theta, lp[n]);
    return total;
  }

  vector stanslr_ordered_unconstrain(vector x) {
    if (!(stanslr_least_step(x) > 0)) reject("ordered_unconstrain: the vector must increase");
    return append_row(x[1], log(tail(x, rows(x) - 1) - head(x, rows(x) - 1)));
  }

  vector stanslr_positive_ordered_unconstrain(vector x) {
    return tail(stanslr_ordered_unconstrain(append_row(0, x)), rows(x));
  }

  vector stanslr_unit_vector_unconstrain(vector x) {
    if (!(abs(dot_self(x) - 1) <= 1e-8)) reject("unit_vector_unconstrain: the length must be one");
    return x;
  }

  // Coordinates in Helmert's basis of the vectors that sum to zero.
  vector stanslr_helmert(vector x) {
    int K = rows(x) - 1;
    vector[K] k = cumulative_sum(rep_vector(1, K));
    return (cumulative_sum(head(x, K)) - k .* tail(x, K)) ./ sqrt(k .* (k + 1));
  }

  vector stanslr_sum_to_zero_unconstrain(vector x) {
    if (!(abs(sum(x)) <= 1e-8)) reject("sum_to_zero_unconstrain: the sum must be zero");
    return stanslr_helmert(x);
  }

  vector stanslr_simplex_unconstrain(vector x) {
    if (!(stanslr_simplex_error(x) <= 1e-8))
      reject("simplex_unconstrain: the vector must be a simplex");
    return stanslr_helmert(log(x));
  }
}

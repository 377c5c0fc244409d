// Gaussian process covariances. stanli has the four common ones for one set of points and
// one length scale, and crashes if the points are vectors and hold no number.
functions {
  matrix stanslr_gaps(vector x1, vector x2, real l) {
    if (!(l > 0)) reject("a Gaussian process's length scale must be positive");
    return (rep_matrix(x1, rows(x2)) - rep_matrix(x2', rows(x1))) / l;
  }

  // A row a point.
  matrix stanslr_stacked(array[] vector x) {
    matrix[size(x), size(x) > 0 ? rows(x[1]) : 0] X;
    for (n in 1:size(x)) X[n] = x[n]';
    return X;
  }

  // The tiny term keeps the gradient finite where two points meet.
  matrix stanslr_row_distances(matrix X1, matrix X2, vector l) {
    matrix[rows(X1), rows(X2)] squared = rep_matrix(1e-300, rows(X1), rows(X2));
    if (rows(X1) > 0 && rows(X2) > 0) {
      if (cols(X1) != rows(l) || cols(X2) != rows(l))
        reject("a Gaussian process's points and length scales must match in size");
      for (d in 1:rows(l)) squared += square(stanslr_gaps(col(X1, d), col(X2, d), l[d]));
    }
    return sqrt(squared);
  }

  // Distances in units of the length scale.
  matrix stanslr_distances(array[] real x1, array[] real x2, real l) {
    return abs(stanslr_gaps(to_vector(x1), to_vector(x2), l));
  }
  matrix stanslr_distances(array[] vector x1, array[] vector x2, array[] real l) {
    return stanslr_row_distances(stanslr_stacked(x1), stanslr_stacked(x2), to_vector(l));
  }
  matrix stanslr_distances(array[] vector x1, array[] vector x2, real l) {
    int D = size(x1) > 0 ? rows(x1[1]) : 0;
    return stanslr_row_distances(stanslr_stacked(x1), stanslr_stacked(x2), rep_vector(l, D));
  }

  real stanslr_squared_magnitude(real sigma) {
    if (!(sigma > 0)) reject("a Gaussian process's magnitude must be positive");
    return square(sigma);
  }

  matrix stanslr_exp_quad_kernel(matrix r, real sigma) {
    return stanslr_squared_magnitude(sigma) * exp(-0.5 * square(r));
  }
  matrix stanslr_gp_exp_quad_cov(array[] real x1, array[] real x2, real s, real l) {
    return stanslr_exp_quad_kernel(stanslr_distances(x1, x2, l), s);
  }
  matrix stanslr_gp_exp_quad_cov(array[] vector x1, array[] vector x2, real s, real l) {
    return stanslr_exp_quad_kernel(stanslr_distances(x1, x2, l), s);
  }
  matrix stanslr_gp_exp_quad_cov(array[] vector x, real s, real l) {
    if (num_elements(x) == 0) return rep_matrix(stanslr_squared_magnitude(s), size(x), size(x));
    else return gp_exp_quad_cov(x, s, l);
  }
  matrix stanslr_gp_exp_quad_cov(array[] vector x, real s, array[] real l) {
    return stanslr_exp_quad_kernel(stanslr_distances(x, x, l), s);
  }
  matrix stanslr_gp_exp_quad_cov(array[] vector x1, array[] vector x2, real s, array[] real l) {
    return stanslr_exp_quad_kernel(stanslr_distances(x1, x2, l), s);
  }

  matrix stanslr_exponential_kernel(matrix r, real sigma) {
    return stanslr_squared_magnitude(sigma) * exp(-r);
  }
  matrix stanslr_gp_exponential_cov(array[] real x1, array[] real x2, real s, real l) {
    return stanslr_exponential_kernel(stanslr_distances(x1, x2, l), s);
  }
  matrix stanslr_gp_exponential_cov(array[] vector x1, array[] vector x2, real s, real l) {
    return stanslr_exponential_kernel(stanslr_distances(x1, x2, l), s);
  }
  matrix stanslr_gp_exponential_cov(array[] vector x, real s, real l) {
    if (num_elements(x) == 0) return rep_matrix(stanslr_squared_magnitude(s), size(x), size(x));
    else return gp_exponential_cov(x, s, l);
  }
  matrix stanslr_gp_exponential_cov(array[] vector x, real s, array[] real l) {
    return stanslr_exponential_kernel(stanslr_distances(x, x, l), s);
  }
  matrix stanslr_gp_exponential_cov(array[] vector x1, array[] vector x2, real s, array[] real l) {
    return stanslr_exponential_kernel(stanslr_distances(x1, x2, l), s);
  }

  matrix stanslr_matern32_kernel(matrix r, real sigma) {
    return stanslr_squared_magnitude(sigma) * (1 + sqrt(3) * r) .* exp(-sqrt(3) * r);
  }
  matrix stanslr_gp_matern32_cov(array[] real x1, array[] real x2, real s, real l) {
    return stanslr_matern32_kernel(stanslr_distances(x1, x2, l), s);
  }
  matrix stanslr_gp_matern32_cov(array[] vector x1, array[] vector x2, real s, real l) {
    return stanslr_matern32_kernel(stanslr_distances(x1, x2, l), s);
  }
  matrix stanslr_gp_matern32_cov(array[] vector x, real s, real l) {
    if (num_elements(x) == 0) return rep_matrix(stanslr_squared_magnitude(s), size(x), size(x));
    else return gp_matern32_cov(x, s, l);
  }
  matrix stanslr_gp_matern32_cov(array[] vector x, real s, array[] real l) {
    return stanslr_matern32_kernel(stanslr_distances(x, x, l), s);
  }
  matrix stanslr_gp_matern32_cov(array[] vector x1, array[] vector x2, real s, array[] real l) {
    return stanslr_matern32_kernel(stanslr_distances(x1, x2, l), s);
  }

  matrix stanslr_matern52_kernel(matrix r, real sigma) {
    return stanslr_squared_magnitude(sigma) * (1 + sqrt(5) * r + 5 * square(r) / 3) .* exp(-sqrt(5) * r);
  }
  matrix stanslr_gp_matern52_cov(array[] real x1, array[] real x2, real s, real l) {
    return stanslr_matern52_kernel(stanslr_distances(x1, x2, l), s);
  }
  matrix stanslr_gp_matern52_cov(array[] vector x1, array[] vector x2, real s, real l) {
    return stanslr_matern52_kernel(stanslr_distances(x1, x2, l), s);
  }
  matrix stanslr_gp_matern52_cov(array[] vector x, real s, real l) {
    if (num_elements(x) == 0) return rep_matrix(stanslr_squared_magnitude(s), size(x), size(x));
    else return gp_matern52_cov(x, s, l);
  }
  matrix stanslr_gp_matern52_cov(array[] vector x, real s, array[] real l) {
    return stanslr_matern52_kernel(stanslr_distances(x, x, l), s);
  }
  matrix stanslr_gp_matern52_cov(array[] vector x1, array[] vector x2, real s, array[] real l) {
    return stanslr_matern52_kernel(stanslr_distances(x1, x2, l), s);
  }

  matrix stanslr_periodic_kernel(matrix turns, real sigma, real l) {
    if (!(l > 0)) reject("a Gaussian process's length scale must be positive");
    return stanslr_squared_magnitude(sigma) * exp(-2 * square(sin(pi() * turns) / l));
  }
  matrix stanslr_gp_periodic_cov(array[] real x1, array[] real x2, real s, real l, real p) {
    return stanslr_periodic_kernel(stanslr_distances(x1, x2, p), s, l);
  }
  matrix stanslr_gp_periodic_cov(array[] real x, real s, real l, real p) {
    return stanslr_periodic_kernel(stanslr_distances(x, x, p), s, l);
  }
  matrix stanslr_gp_periodic_cov(array[] vector x1, array[] vector x2, real s, real l, real p) {
    return stanslr_periodic_kernel(stanslr_distances(x1, x2, p), s, l);
  }
  matrix stanslr_gp_periodic_cov(array[] vector x, real s, real l, real p) {
    return stanslr_periodic_kernel(stanslr_distances(x, x, p), s, l);
  }

  matrix stanslr_linear_kernel(matrix X1, matrix X2, real sigma) {
    if (!(sigma >= 0)) reject("gp_dot_prod_cov: sigma must not be negative");
    return square(sigma) + X1 * X2';
  }
  matrix stanslr_gp_dot_prod_cov(array[] real x1, array[] real x2, real s) {
    return stanslr_linear_kernel(to_matrix(to_vector(x1)), to_matrix(to_vector(x2)), s);
  }
  matrix stanslr_gp_dot_prod_cov(array[] real x, real s) {
    return stanslr_linear_kernel(to_matrix(to_vector(x)), to_matrix(to_vector(x)), s);
  }
  matrix stanslr_gp_dot_prod_cov(array[] vector x1, array[] vector x2, real s) {
    return stanslr_linear_kernel(stanslr_stacked(x1), stanslr_stacked(x2), s);
  }
  matrix stanslr_gp_dot_prod_cov(array[] vector x, real s) {
    return stanslr_linear_kernel(stanslr_stacked(x), stanslr_stacked(x), s);
  }
}

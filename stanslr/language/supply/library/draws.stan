// Draws with containers among their arguments or results.
functions {
  int stanslr_ordered_logistic_rng(real eta, vector c) {
    if (!(stanslr_least_step(c) > 0)) reject("ordered_logistic_rng: the cut points must increase");
    return categorical_rng(stanslr_steps(inv_logit(c - eta)));
  }

  int stanslr_ordered_probit_rng(real eta, vector c) {
    if (!(stanslr_least_step(c) > 0)) reject("ordered_probit_rng: the cut points must increase");
    return categorical_rng(stanslr_steps(Phi(c - eta)));
  }

  // The probabilities between the values of a distribution function.
  vector stanslr_steps(vector below) {
    return fmax(append_row(below, 1) - append_row(0, below), 0);
  }

  int stanslr_hypergeometric_rng(int N, int a, int b) {
    if (a < 0 || b < 0 || N < 0 || N > a + b)
      reject("hypergeometric_rng: the number of draws must be from zero to the population's size");
    int found = 0;
    for (n in 1:N) found += bernoulli_rng((a - found) / (a + b - n + 1.0));
    return found;
  }

  array[] int stanslr_multinomial_rng(vector theta, int N) {
    if (!(stanslr_simplex_error(theta) <= 1e-8))
      reject("multinomial_rng: the probabilities must be a simplex");
    int K = rows(theta);
    vector[K] rest = reverse(cumulative_sum(reverse(theta)));
    array[K] int y;
    int left = N;
    for (k in 1:K) {
      y[k] = binomial_rng(left, theta[k] / fmax(rest[k], 1e-300));
      left -= y[k];
    }
    return y;
  }

  array[] int stanslr_multinomial_logit_rng(vector gamma, int N) {
    return stanslr_multinomial_rng(softmax(gamma), N);
  }

  array[] int stanslr_dirichlet_multinomial_rng(vector alpha, int N) {
    return stanslr_multinomial_rng(dirichlet_rng(alpha), N);
  }

  array[] int stanslr_bernoulli_logit_glm_rng(matrix x, vector alpha, vector beta) {
    return bernoulli_logit_rng(alpha + x * beta);
  }
  array[] int stanslr_bernoulli_logit_glm_rng(row_vector x, vector alpha, vector beta) {
    return bernoulli_logit_rng(alpha + x * beta);
  }

  array[] vector stanslr_multi_normal_cholesky_rng(array[] vector mu, matrix L) {
    array[size(mu)] vector[rows(L)] y;
    for (n in 1:size(mu)) y[n] = multi_normal_cholesky_rng(mu[n], L);
    return y;
  }

  array[] vector stanslr_multi_normal_rng(array[] vector mu, matrix Sigma) {
    return stanslr_multi_normal_cholesky_rng(mu, cholesky_decompose(Sigma));
  }

  vector stanslr_student_vector_rng(real nu, vector mu, matrix L) {
    real scale = sqrt(nu / chi_square_rng(nu));
    return multi_normal_cholesky_rng(mu, scale * L);
  }

  vector stanslr_multi_student_t_cholesky_rng(real nu, vector mu, matrix L) {
    return stanslr_student_vector_rng(nu, mu, L);
  }
  array[] vector stanslr_multi_student_t_cholesky_rng(real nu, array[] vector mu, matrix L) {
    array[size(mu)] vector[rows(L)] y;
    for (n in 1:size(mu)) y[n] = stanslr_student_vector_rng(nu, mu[n], L);
    return y;
  }

  vector stanslr_multi_student_t_rng(real nu, vector mu, matrix Sigma) {
    return stanslr_multi_student_t_cholesky_rng(nu, mu, cholesky_decompose(Sigma));
  }
  array[] vector stanslr_multi_student_t_rng(real nu, array[] vector mu, matrix Sigma) {
    return stanslr_multi_student_t_cholesky_rng(nu, mu, cholesky_decompose(Sigma));
  }

  // The onion method: each row is a random direction with a beta-distributed squared length.
  matrix stanslr_lkj_corr_cholesky_rng(int K, real eta) {
    if (!(eta > 0)) reject("lkj_corr_cholesky_rng: the shape must be positive");
    matrix[K, K] L = diag_matrix(rep_vector(1, K));
    for (i in 2:K) {
      real squared = beta_rng((i - 1) / 2.0, eta + (K - i) / 2.0);
      for (j in 1:(i - 1)) L[i, j] = normal_rng(0, 1);
      L[i, i] = 0;
      L[i] = L[i] * sqrt(squared / dot_self(L[i]));
      L[i, i] = sqrt(1 - squared);
    }
    return L;
  }

  matrix stanslr_lkj_corr_rng(int K, real eta) {
    return tcrossprod(stanslr_lkj_corr_cholesky_rng(K, eta));
  }

  // Bartlett's lower-triangular factor, with these degrees of freedom on its diagonal.
  matrix stanslr_bartlett_rng(vector nu) {
    matrix[rows(nu), rows(nu)] A = rep_matrix(0, rows(nu), rows(nu));
    for (i in 1:rows(nu)) {
      for (j in 1:(i - 1)) A[i, j] = normal_rng(0, 1);
      A[i, i] = sqrt(chi_square_rng(nu[i]));
    }
    return A;
  }

  matrix stanslr_wishart_cholesky_rng(real nu, matrix L) {
    return L * stanslr_bartlett_rng(nu + 1 - cumulative_sum(rep_vector(1, rows(L))));
  }

  matrix stanslr_wishart_rng(real nu, matrix Sigma) {
    return tcrossprod(stanslr_wishart_cholesky_rng(nu, cholesky_decompose(Sigma)));
  }

  matrix stanslr_inv_wishart_cholesky_rng(real nu, matrix L) {
    vector[rows(L)] rising = nu - rows(L) + cumulative_sum(rep_vector(1, rows(L)));
    return mdivide_right_tri_low(L, stanslr_bartlett_rng(rising));
  }

  matrix stanslr_inv_wishart_rng(real nu, matrix Sigma) {
    return tcrossprod(stanslr_inv_wishart_cholesky_rng(nu, cholesky_decompose(Sigma)));
  }
}

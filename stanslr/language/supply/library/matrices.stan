// Functions of matrices.
functions {
  real stanslr_trace(matrix A) { return sum(diagonal(A)); }

  real stanslr_trace_dot(matrix A, matrix B) { return sum(A .* B'); }

  real stanslr_trace_quad_form(matrix A, matrix B) { return sum(B .* (A * B)); }
  real stanslr_trace_quad_form(matrix A, vector b) { return dot_product(b, A * b); }

  real stanslr_trace_gen_quad_form(matrix D, matrix A, matrix B) {
    return sum((B * D') .* (A * B));
  }

  array[,] real stanslr_to_array_2d(matrix A) {
    array[rows(A), cols(A)] real y;
    for (i in 1:rows(A)) y[i] = to_array_1d(A[i]);
    return y;
  }

  row_vector stanslr_sub_row(matrix A, int i, int j, int n) { return segment(A[i], j, n); }

  matrix stanslr_symmetrize_from_lower_tri(matrix A) {
    if (rows(A) != cols(A)) reject("symmetrize_from_lower_tri: the matrix must be square");
    matrix[rows(A), rows(A)] S = A;
    for (j in 2:rows(A)) S[1:(j - 1), j] = A[j, 1:(j - 1)]';
    return S;
  }

  matrix stanslr_chol2inv(matrix L) {
    return crossprod(mdivide_left_tri_low(L, diag_matrix(rep_vector(1, rows(L)))));
  }

  real stanslr_log_determinant_spd(matrix A) {
    return 2 * sum(log(diagonal(cholesky_decompose(A))));
  }

  matrix stanslr_matrix_exp_multiply(matrix A, matrix B) { return matrix_exp(A) * B; }

  matrix stanslr_scale_matrix_exp_multiply(real t, matrix A, matrix B) {
    return matrix_exp(t * A) * B;
  }

  matrix stanslr_matrix_power(matrix A, int n) {
    if (n < 0 || rows(A) != cols(A))
      reject("matrix_power: the matrix must be square and the power not negative");
    matrix[rows(A), rows(A)] power = diag_matrix(rep_vector(1, rows(A)));
    matrix[rows(A), rows(A)] doubled = A;
    int left = n;
    for (i in 1:31) {
      if (left % 2 == 1) power = power * doubled;
      left = left %/% 2;
      if (left > 0) doubled = doubled * doubled;
    }
    return power;
  }

  // Householder's method. Column k holds the unit vector of reflection k, and R lies below them.
  matrix stanslr_reflect(matrix A) {
    int N = rows(A);
    int K = N < cols(A) ? N : cols(A);
    matrix[N, cols(A)] R = A;
    matrix[N, cols(A)] U = rep_matrix(0, N, cols(A));
    vector[N] active = rep_vector(1, N);
    for (k in 1:K) {
      vector[N] u = col(R, k) .* active;
      u[k] += (2 * step(u[k]) - 1) * sqrt(dot_self(u) + 1e-300);
      u /= sqrt(dot_self(u));
      R -= 2 * u * (u' * R);
      U[:, k] = u;
      active[k] = 0;
    }
    for (k in 2:K) R[k, 1:(k - 1)] = rep_row_vector(0, k - 1);
    return append_row(U, block(R, 1, 1, K, cols(A)));
  }

  // The first M columns of Q. As in Stan, their signs make the diagonal of R positive.
  matrix stanslr_q_columns(matrix A, int M) {
    int N = rows(A);
    int K = N < cols(A) ? N : cols(A);
    matrix[N + K, cols(A)] both = stanslr_reflect(A);
    matrix[N, M] Q = rep_matrix(0, N, M);
    for (m in 1:M) Q[m, m] = 1;
    for (k in 1:K) Q[k, k] = 2 * step(both[N + k, k]) - 1;
    for (back in 1:K) {
      vector[N] u = sub_col(both, 1, K + 1 - back, N);
      Q -= 2 * u * (u' * Q);
    }
    return Q;
  }

  matrix stanslr_qr_Q(matrix A) { return stanslr_q_columns(A, rows(A)); }

  matrix stanslr_qr_thin_Q(matrix A) {
    return stanslr_q_columns(A, rows(A) < cols(A) ? rows(A) : cols(A));
  }

  matrix stanslr_qr_thin_R(matrix A) {
    int K = rows(A) < cols(A) ? rows(A) : cols(A);
    matrix[K, cols(A)] R = block(stanslr_reflect(A), rows(A) + 1, 1, K, cols(A));
    for (k in 1:K) R[k] *= 2 * step(R[k, k]) - 1;
    return R;
  }

  matrix stanslr_qr_R(matrix A) {
    if (rows(A) <= cols(A)) return stanslr_qr_thin_R(A);
    return append_row(stanslr_qr_thin_R(A), rep_matrix(0, rows(A) - cols(A), cols(A)));
  }

  real stanslr_determinant(matrix A) {
    if (rows(A) != cols(A)) reject("determinant: the matrix must be square");
    matrix[2 * rows(A), rows(A)] both = stanslr_reflect(A);
    real product = 1;
    for (k in 1:rows(A)) product *= -both[rows(A) + k, k];
    return product;
  }

  // The eigenvalues of [0, R; R', 0] are the singular values of R, with both signs.
  matrix stanslr_doubled(matrix R) {
    matrix[rows(R), rows(R)] zero = rep_matrix(0, rows(R), rows(R));
    return append_row(append_col(zero, R), append_col(R', zero));
  }

  vector stanslr_singular_values(matrix A) {
    int K = rows(A) < cols(A) ? rows(A) : cols(A);
    matrix[K, K] R;
    if (rows(A) >= cols(A)) R = stanslr_qr_thin_R(A);
    else R = stanslr_qr_thin_R(A');
    return abs(reverse(tail(eigenvalues_sym(stanslr_doubled(R)), K)));
  }

  matrix stanslr_tall_inverse(matrix A) {
    int K = cols(A);
    matrix[2 * K, 2 * K] S = stanslr_doubled(stanslr_qr_thin_R(A));
    matrix[2 * K, 2 * K] V = eigenvectors_sym(S);
    vector[2 * K] d = eigenvalues_sym(S);
    real least = 4 * rows(A) * machine_precision() * d[2 * K] + 1e-300;
    for (k in 1:(2 * K)) {
      real kept = step(abs(d[k]) - least);
      d[k] = kept / (d[k] + (1 - kept));
    }
    return block(diag_post_multiply(V, d) * V', K + 1, 1, K, K) * stanslr_qr_thin_Q(A)';
  }

  matrix stanslr_generalized_inverse(matrix A) {
    if (rows(A) >= cols(A)) return stanslr_tall_inverse(A);
    return stanslr_tall_inverse(A')';
  }

  // stanli's own crashes if there is no predictor.
  real stanslr_categorical_logit_glm_lpmf(array[] int y, matrix x, vector alpha, matrix beta) {
    if (cols(x) == 0) return categorical_logit_lpmf(y | alpha);
    else return categorical_logit_glm_lpmf(y | x, alpha, beta);
  }
  real stanslr_categorical_logit_glm_lpmf(array[] int y, row_vector x, vector alpha, matrix beta) {
    return categorical_logit_lpmf(y | alpha + (x * beta)');
  }
  real stanslr_categorical_logit_glm_lpmf(int y, row_vector x, vector alpha, matrix beta) {
    return categorical_logit_lpmf(y | alpha + (x * beta)');
  }
  real stanslr_categorical_logit_glm_lpmf(int y, matrix x, vector alpha, matrix beta) {
    real total = 0;
    for (n in 1:rows(x)) total += categorical_logit_lpmf(y | alpha + (x[n] * beta)');
    return total;
  }

  vector stanslr_csr_matrix_times_vector(int m, int n, vector w, array[] int v, array[] int u,
                                         vector b) {
    if (rows(b) != n || size(u) != m + 1)
      reject("csr_matrix_times_vector: the vector and the matrix must match in size");
    vector[m] y = rep_vector(0, m);
    for (i in 1:m) for (k in u[i]:(u[i + 1] - 1)) y[i] += w[k] * b[v[k]];
    return y;
  }

  matrix stanslr_csr_to_dense_matrix(int m, int n, vector w, array[] int v, array[] int u) {
    matrix[m, n] A = rep_matrix(0, m, n);
    for (i in 1:m) for (k in u[i]:(u[i + 1] - 1)) A[i, v[k]] = w[k];
    return A;
  }
}

// Hidden Markov and dynamic linear models.
functions {
  vector stanslr_hmm_start(matrix Gamma, vector rho) {
    real error = stanslr_simplex_error(rho);
    for (k in 1:rows(Gamma)) error += stanslr_simplex_error(Gamma[k]');
    if (!(error <= 1e-8 * (rows(Gamma) + 1)))
      reject("hmm: the initial state and each row of the transition matrix must be a simplex");
    return rho;
  }

  real stanslr_hmm_marginal(matrix log_omega, matrix Gamma, vector rho) {
    vector[rows(rho)] ahead = stanslr_hmm_start(Gamma, rho);
    matrix[rows(rho), rows(rho)] forward = Gamma';
    real total = 0;
    for (n in 1:cols(log_omega)) {
      vector[rows(rho)] seen = col(log_omega, n);
      real scale = log_sum_exp(seen);
      vector[rows(rho)] joint = ahead .* exp(seen - scale);
      real mass = sum(joint);
      total += scale + log(mass);
      ahead = forward * (joint / mass);
    }
    return total;
  }

  // Column n is the distribution of state n given the first n observations.
  matrix stanslr_hmm_filter(matrix log_omega, matrix Gamma, vector rho) {
    vector[rows(rho)] ahead = stanslr_hmm_start(Gamma, rho);
    matrix[rows(rho), cols(log_omega)] filtered;
    for (n in 1:cols(log_omega)) {
      vector[rows(rho)] joint = ahead .* softmax(col(log_omega, n));
      joint /= sum(joint);
      for (k in 1:rows(rho)) filtered[k, n] = joint[k];
      ahead = Gamma' * joint;
    }
    return filtered;
  }

  matrix stanslr_hmm_hidden_state_prob(matrix log_omega, matrix Gamma, vector rho) {
    int K = rows(log_omega);
    int N = cols(log_omega);
    matrix[K, N] p = stanslr_hmm_filter(log_omega, Gamma, rho);
    for (back in 1:(N - 1)) {
      vector[K] now = col(p, N - back);
      vector[K] later = Gamma * (col(p, N - back + 1) ./ fmax(Gamma' * now, 1e-300));
      for (k in 1:K) p[k, N - back] = now[k] * later[k];
    }
    return p;
  }

  array[] int stanslr_hmm_latent_rng(matrix log_omega, matrix Gamma, vector rho) {
    int K = rows(log_omega);
    int N = cols(log_omega);
    matrix[K, N] p = stanslr_hmm_filter(log_omega, Gamma, rho);
    array[N] int z;
    int state = categorical_rng(col(p, N));
    z[N] = state;
    for (back in 1:(N - 1)) {
      // To index Gamma by a draw would put the whole block on stanli's slow path.
      vector[K] chosen = fdim(1, abs(cumulative_sum(rep_vector(1, K)) - state));
      vector[K] joint = col(p, N - back) .* (Gamma * chosen);
      state = categorical_rng(joint / sum(joint));
      z[N - back] = state;
    }
    return z;
  }

  real stanslr_kalman(matrix y, matrix F, matrix G, matrix V, matrix W, vector m0, matrix C0) {
    vector[rows(G)] m = m0;
    matrix[rows(G), rows(G)] C = C0;
    real total = 0;
    for (t in 1:(cols(y) * (rows(y) > 0))) {
      vector[rows(G)] a = G * m;
      matrix[rows(G), rows(G)] R = G * C * G' + W;
      matrix[rows(y), rows(y)] Q = F' * R * F + V;
      matrix[rows(G), rows(y)] gain = mdivide_right(R * F, Q);
      total += multi_normal_lpdf(col(y, t) | F' * a, (Q + Q') / 2);
      m = a + gain * (col(y, t) - F' * a);
      C = R - gain * Q * gain';
      C = (C + C') / 2;
    }
    return total;
  }

  matrix stanslr_variances(vector V) {
    if (rows(V) > 0) {
      if (!(min(V) >= 0)) reject("gaussian_dlm_obs_lpdf: V must not be negative");
    }
    return diag_matrix(V);
  }

  real stanslr_gaussian_dlm_obs_lpdf(matrix y, matrix F, matrix G, matrix V, matrix W,
                                     vector m0, matrix C0) {
    return stanslr_kalman(y, F, G, V, W, m0, C0);
  }
  real stanslr_gaussian_dlm_obs_lpdf(matrix y, matrix F, matrix G, vector V, matrix W,
                                     vector m0, matrix C0) {
    return stanslr_kalman(y, F, G, stanslr_variances(V), W, m0, C0);
  }

  // Under a branch on parameters, stanli drops the wrong constants within a function.
  real stanslr_gaussian_dlm_obs_kernel_lpdf(matrix y, matrix F, matrix G, matrix V, matrix W,
                                            vector m0, matrix C0) {
    return stanslr_kalman(y, F, G, V, W, m0, C0) + size(y) * log(2 * pi()) / 2;
  }
  real stanslr_gaussian_dlm_obs_kernel_lpdf(matrix y, matrix F, matrix G, vector V, matrix W,
                                            vector m0, matrix C0) {
    return stanslr_kalman(y, F, G, stanslr_variances(V), W, m0, C0) + size(y) * log(2 * pi()) / 2;
  }
}

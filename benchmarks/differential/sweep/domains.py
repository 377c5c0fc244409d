"""Arguments inside each function's domain.

An argument is `KIND`, `KIND:SIZES`, `=VALUE` or `@FUNCTION`, with `data.` first where Stan wants
data. Sizes and values are written in N, M and L. `|` parts the sizes of types of different rank.
An argument that is not listed is positive, of size N, or M by N, or L by M by N.
"""

import re

FUNCTIONS = {
    "decay": "vector decay(real t, vector y, real k) { return -k * t * y + 0.1 * sum(y); }",
    "residual": "vector residual(real t, vector y, vector v, real k) { return v + k * y; }",
    "old_decay": "array[] real old_decay(real t, array[] real y, array[] real k, "
    "array[] real r, array[] int i) "
    "{ return to_array_1d(-k[1] * r[1] * to_vector(y) + i[1] * t); }",
    "cubic": "vector cubic(vector y, vector c) { return y .* square(y) + y - c; }",
    "old_cubic": "vector old_cubic(vector y, vector c, array[] real r, array[] int i) "
    "{ return y .* square(y) + r[1] * y - i[1] * c; }",
    "bell": "real bell(real x, real xc, array[] real k, array[] real r, array[] int i) "
    "{ return i[1] * exp(-k[1] * r[1] * square(x)); }",
    "shard": "vector shard(vector a, vector b, array[] real r, array[] int i) "
    "{ return r[1] * a + i[1] * square(b); }",
    "part": "real part(array[] real x, int first, int last, real k) "
    "{ return k * dot_self(to_vector(x)) + (first + last) * (last - first + 1); }",
}

_DISTRIBUTION = "_(lp[dm]f|l?c?cdf)"
_TRANSFORM = "_(constrain|jacobian)"
_FIXED = "data.positive:2 positive:2"
_TOLERANCES = "=1e-10 =1e-10 =100000"
_TIMES = "positive =0.0 ordered:L"
_WIENER = "large positive unit unit signed"
_DOMAINS = {
    # Elementwise
    "acos|asin|atanh|inv_Phi|std_normal_qf|log1m|logit": "unit",
    "inv_erfc": "half",
    "acosh": "large",
    "log1m_exp|std_normal_log_qf": "negative",
    "lambert_wm1": "branch",
    "abs|minus|plus|a?(sin|tan)h?|cosh?|cbrt|ceil|floor|round|trunc|erfc?|Phi(_approx)?": "signed",
    "exp2?|expm1|inv_logit|inv_cloglog|log1m_inv_logit|log1p_exp|log_inv_logit|square": "signed",
    "(int_)?step|min|max|sort_\\w+|norm[12]|logical_\\w+|fdim|fmax|fmin|atan2": "signed signed",
    "log_diff_exp|log_inv_logit_diff|l?choose|(log_)?falling_factorial": "large small",
    "divide|elt_divide|modulus|fmod": "wide positive",
    "to_int": "data.wide",
    "lmgamma": "positive large",
    "binary_log_loss": "binary unit",
    "(inv_)?inc_beta": "positive positive unit",
    "hypergeometric_1F0": "positive unit",
    "hypergeometric_2F1": "positive positive large unit",
    "hypergeometric_3F2": "positive:3 large:2 unit",
    "hypergeometric_pFq": "positive:M large:N unit",
    # Containers
    "add_diag": "signed signed:(M<=N)*M+(M>N)*N",
    "append_col": "signed:M|M,N signed:M|M,L",
    "append_row": "signed:N|M,N signed:N|L,N",
    "block": "signed:L,L =min(2,L) =1 =N =M",
    "sub_col": "signed:L,M =min(2,L) =M =N",
    "sub_row": "signed:M,L =M =min(2,L) =N",
    "col": "signed =N",
    "row": "signed =M",
    "head|tail": "signed:L|L,N|L,M,N|L,2,M,N =M",
    "segment": "signed:L|L,N|L,M,N|L,2,M,N =min(2,L) =M",
    "rank": "signed =N",
    "rep_(array|matrix|vector|row_vector)": "signed =L =M =N",
    "to_matrix/3": "signed:M*N|M,N =N =M",
    "to_matrix/4": "signed:M*N|M,N =N =M =N%2-1",
    "(identity_matrix|ones_\\w+|zeros_\\w+|uniform_simplex)": "=N",
    "one_hot_\\w+": "=N =M",
    "linspaced_int_array": "=L =-1 =9",
    "linspaced_\\w+": "=L data.negative data.large",
    "quantile": "data.signed:L data.unit",
    "log_mix/2": "simplex signed",
    "log_mix/3": "unit signed signed",
    "csr_extract_\\w": "sparse",
    "csr_\\w+": "=M =N signed:M*N columns:M*N starts:M+1 signed",
    # Linear algebra
    "multiply": "signed signed:N|N,L",
    "chol2inv|multiply_lower_tri_self_transpose": "lower:N,N",
    "cholesky_decompose|inverse_spd|log_determinant_spd|eigen\\w+_sym": "covariance:N,N",
    "inverse|matrix_exp|symmetrize_from_lower_tri|(log_)?determinant|trace": "signed:N,N",
    "qr_\\w+|svd_\\w|singular_values|generalized_inverse": "signed:N,M",
    "diag_pre_multiply": "signed:M signed",
    "quad_form_diag": "signed:N,N signed",
    "(trace_)?quad_form|matrix_exp_multiply|mdivide_left(_tri_low)?": "signed:N,N signed:N|N,M",
    "quad_form_sym|mdivide_left_spd": "covariance:N,N signed:N|N,M",
    "mdivide_right(_tri_low)?": "signed signed:N,N",
    "mdivide_right_spd": "signed covariance:N,N",
    "scale_matrix_exp_multiply": "signed signed:N,N signed:N,M",
    "matrix_power": "signed:N,N =L+1",
    "trace_dot": "signed signed:N,M",
    "trace_gen_quad_form": "signed:M,M signed:N,N signed:N,M",
    "gp_dot_prod_cov/2|gp_periodic_cov/4|gp_(?!dot)\\w+/3": "signed:L|L,N",
    "gp_\\w+": "signed:L|L,N signed:M|M,N",
    "hmm_marginal": "signed:N,L simplex:N,N simplex",
    "hmm_\\w+": "data.signed:N,L data.simplex:N,N data.simplex",
    # Transforms
    "lower_bound_unconstrain": "large negative",
    "upper_bound_unconstrain": "negative large",
    "lower_upper_bound_\\w+": "signed negative_large large",
    "(lower|upper)_bound_\\w+|offset_multiplier_\\w+": "signed signed",
    f"(cholesky_factor_corr|corr_matrix){_TRANSFORM}": "signed:N*(N-1)//2 =N",
    f"cov_matrix{_TRANSFORM}": "signed:N*(N+1)//2 =N",
    f"cholesky_factor_cov{_TRANSFORM}": "signed:M*(M+1)//2+(N-M)*M =N =M",
    "cholesky_factor_corr_unconstrain": "correlation_factor:N,N",
    "cholesky_factor_cov_unconstrain": "lower:N,M",
    "corr_matrix_unconstrain": "correlation:N,N",
    "cov_matrix_unconstrain": "covariance:N,N",
    "(positive_)?ordered_unconstrain": "ordered",
    "(simplex|stochastic_row)_unconstrain": "simplex",
    "stochastic_column_unconstrain": "simplex_columns",
    "unit_vector_unconstrain": "direction",
    "sum_to_zero_unconstrain": "zero_sum",
    f"\\w+{_TRANSFORM}": "signed",
    # Distributions
    f"bernoulli{_DISTRIBUTION}": "zero unit",
    "bernoulli_logit_lpmf": "binary signed",
    "bernoulli_rng": "unit",
    f"binomial(_logit)?{_DISTRIBUTION}": "positive large unit",
    "binomial_rng": "large unit",
    f"beta_binomial{_DISTRIBUTION}": "positive large",
    "beta_binomial_rng|beta_neg_binomial_rng": "large large",
    f"beta(_proportion)?{_DISTRIBUTION}": "unit unit",
    "beta_proportion_rng": "unit",
    f"discrete_range{_DISTRIBUTION}": "positive negative large",
    "(discrete_range|uniform)_rng": "negative large",
    f"uniform{_DISTRIBUTION}": "signed negative_large large",
    f"pareto(_type_2)?{_DISTRIBUTION}": "large",
    f"skew_double_exponential{_DISTRIBUTION}": "signed signed positive unit",
    "skew_double_exponential_rng": "signed positive unit",
    f"(cauchy|double_exponential|gumbel|logistic|von_mises){_DISTRIBUTION}": "signed signed",
    f"(exp_mod_|skew_|std_)?normal{_DISTRIBUTION}": "signed signed",
    f"student_t{_DISTRIBUTION}": "signed positive signed",
    "hypergeometric_lpmf": "=2 =5 =6 =4",
    "hypergeometric_rng": "=3 =6 =4",
    "wiener_lpdf/5": _WIENER,
    "wiener_lpdf/(6|7)": f"{_WIENER} small =1e-6",
    "wiener_\\w+/(5|6)": f"{_WIENER} =1e-6",
    "wiener_\\w+": f"{_WIENER} small tiny tiny =1e-6",
    "categorical_lpmf": "category:L simplex",
    "categorical_logit_lpmf": "category:L signed",
    "(categorical|multinomial)_rng": "simplex large",
    "multinomial_lpmf": "positive simplex",
    "(dirichlet_multinomial|multinomial_logit)_rng": "positive large",
    "dirichlet_lpdf": "simplex",
    "ordered_(logistic|probit)_lpmf": "category:M signed:M ordered",
    "ordered_(logistic|probit)_rng": "signed ordered",
    "bernoulli_logit_glm_rng": "signed signed:M signed",
    "bernoulli_logit_glm_lpmf": "binary:M signed signed:M signed",
    "binomial_logit_glm_lpmf": "positive:M large:M signed signed:M signed",
    "(poisson_log|neg_binomial_2_log|normal_id)_glm_\\w+": (
        "positive:M signed signed:M signed positive:M"
    ),
    "categorical_logit_glm_lpmf": "category:M signed:L|M,L signed signed:L,N",
    "ordered_logistic_glm_lpmf": "category:M signed:L|M,L signed:L ordered",
    "multi_normal(_prec)?_lpdf": "signed signed covariance:N,N",
    "multi_normal_cholesky_lpdf": "signed signed lower:N,N",
    "multi_normal_rng": "signed covariance:N,N",
    "multi_normal_cholesky_rng": "signed lower:N,N",
    "multi_student_t_lpdf": "signed large signed covariance:N,N",
    "multi_student_t_cholesky_lpdf": "signed large signed lower:N,N",
    "multi_student_t_rng": "large signed covariance:N,N",
    "multi_student_t_cholesky_rng": "large signed lower:N,N",
    "multi_gp_lpdf": "signed covariance:N,N positive:M",
    "multi_gp_cholesky_lpdf": "signed lower:N,N positive:M",
    "(inv_)?wishart_lpdf": "covariance:N,N large covariance:N,N",
    "(inv_)?wishart_cholesky_lpdf": "lower:N,N large lower:N,N",
    "(inv_)?wishart_rng": "large covariance:N,N",
    "(inv_)?wishart_cholesky_rng": "large lower:N,N",
    "lkj_corr_lpdf": "correlation:N,N",
    "lkj_corr_cholesky_lpdf": "correlation_factor:N,N",
    "lkj_corr(_cholesky)?_rng": "=N",
    "lkj_cov_lpdf": "covariance:N,N signed",
    "gaussian_dlm_obs_lpdf": (
        "signed:M,L signed:N,M signed:N,N covariance:M|M,M covariance:N,N signed covariance:N,N"
    ),
    # Solvers
    "ode_adjoint_tol_ctl": (
        f"@decay {_TIMES} =1e-10 data.tolerance =1e-10 data.tolerance =1e-10 =1e-10 "
        "=100000 =150 =1 =2 =2"
    ),
    "ode_\\w+_tol": f"@decay {_TIMES} {_TOLERANCES}",
    "ode_\\w+": f"@decay {_TIMES}",
    "dae_tol": f"@residual data.one data.minus_one =0.0 data.ordered:L {_TOLERANCES} one",
    "dae": "@residual data.one data.minus_one =0.0 data.ordered:L one",
    "integrate_ode\\w*": f"@old_decay {_TIMES} positive:2 {_FIXED} {_TOLERANCES}",
    "solve_\\w+_tol": "@cubic data.positive =1e-8 =1e-9 =1000",
    "solve_\\w+": "@cubic data.positive",
    "algebra_solver\\w*": f"@old_cubic data.positive positive {_FIXED} =1e-8 =1e-9 =1000",
    "integrate_1d": f"@bell negative positive positive:2 {_FIXED} =1e-9",
    "map_rect": "@shard signed signed data.positive:M,2 positive:M,2",
    "reduce_sum\\w*": "@part signed =1",
}


def domains(name: str, count: int) -> list[str]:
    """One for each of the `count` arguments."""
    keys = (name, f"{name}/{count}")
    listed = next((d for p, d in _DOMAINS.items() if any(re.fullmatch(p, k) for k in keys)), "")
    return [*listed.split(), *["positive"] * count][:count]

"""What rewriting has to know about Stan's own functions."""


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DISCRETE = _words(
    """bernoulli bernoulli_logit bernoulli_logit_glm beta_binomial beta_neg_binomial binomial
    binomial_logit binomial_logit_glm categorical categorical_logit categorical_logit_glm
    dirichlet_multinomial discrete_range hypergeometric multinomial multinomial_logit neg_binomial
    neg_binomial_2 neg_binomial_2_log neg_binomial_2_log_glm ordered_logistic ordered_logistic_glm
    ordered_probit poisson poisson_log poisson_log_glm yule_simon"""
)
CONTINUOUS = _words(
    """beta beta_proportion cauchy chi_square dirichlet double_exponential exp_mod_normal
    exponential frechet gamma gaussian_dlm_obs gumbel inv_chi_square inv_gamma inv_wishart
    inv_wishart_cholesky lkj_corr lkj_corr_cholesky lkj_cov logistic loglogistic lognormal multi_gp
    multi_gp_cholesky multi_normal multi_normal_cholesky multi_normal_prec multi_student_t
    multi_student_t_cholesky normal normal_id_glm pareto pareto_type_2 rayleigh
    scaled_inv_chi_square skew_double_exponential skew_normal std_normal student_t uniform
    von_mises weibull wiener wishart wishart_cholesky"""
)
# Functions and distributions that came to Stan after programs had begun to define their own.
NEWER = _words(
    """add_diag append_array arg bernoulli_logit_glm bernoulli_logit_rng beta_neg_binomial
    beta_proportion binomial_logit_glm categorical_logit_glm categorical_logit_rng chol2inv choose
    conj dirichlet_multinomial discrete_range eigenvalues eigenvectors fft generalized_inverse
    gp_dot_prod_cov gp_exp_quad_cov gp_exponential_cov gp_matern32_cov gp_matern52_cov
    gp_periodic_cov hmm_hidden_state_prob hmm_latent_rng hmm_marginal hypergeometric_1F0
    hypergeometric_2F1 hypergeometric_3F2 hypergeometric_pFq identity_matrix inc_beta inv_erfc
    inv_inc_beta inv_wishart_cholesky lambert_w0 lambert_wm1 lchoose ldexp linspaced_array
    linspaced_int_array linspaced_row_vector linspaced_vector lmultiply log_determinant_spd
    log_inv_logit_diff log_modified_bessel_first_kind loglogistic matrix_exp matrix_exp_multiply
    matrix_power mdivide_left_spd mdivide_right_spd multi_student_t_cholesky multinomial_logit
    neg_binomial_2_log_glm norm norm1 norm2 normal_id_glm one_hot_array one_hot_int_array
    one_hot_row_vector one_hot_vector ones_array ones_int_array ones_row_vector ones_vector
    ordered_logistic_glm ordered_probit poisson_log_glm polar proj qr qr_thin qr_thin_Q qr_thin_R
    quantile reverse scale_matrix_exp_multiply skew_double_exponential std_normal std_normal_log_qf
    std_normal_qf svd svd_U svd_V symmetrize_from_lower_tri to_int trace_dot uniform_simplex
    von_mises_cdf von_mises_lccdf von_mises_lcdf wishart_cholesky yule_simon zeros_array
    zeros_int_array zeros_row_vector zeros_vector"""
) | {
    f"{kind}_{way}"
    for kind in _words(
        """cholesky_factor_corr cholesky_factor_cov corr_matrix cov_matrix lower_bound
        lower_upper_bound offset_multiplier ordered positive_ordered simplex stochastic_column
        stochastic_row sum_to_zero unit_vector upper_bound"""
    )
    for way in ("constrain", "unconstrain")
}
# Functions with these endings take a bar after their first argument.
CONDITIONAL_SUFFIXES = ("_lpdf", "_lupdf", "_lpmf", "_lupmf", "_cdf", "_lcdf", "_lccdf")

INTEGER_VALUED = _words(
    """choose cols csr_extract_u csr_extract_v dims hmm_latent_rng int_step is_inf is_nan
    linspaced_int_array logical_and logical_eq logical_gt logical_gte logical_lt logical_lte
    logical_negation logical_neq logical_or modulus num_elements one_hot_int_array ones_int_array
    rank rows size sort_indices_asc sort_indices_desc to_int zeros_int_array"""
)
# These give integers if so many of their first arguments are integers.
TYPE_KEEPING = dict.fromkeys(
    _words(
        """abs cumulative_sum head minus plus prod rep_array reverse segment sort_asc sort_desc
        sum tail to_array_1d"""
    ),
    1,
) | dict.fromkeys(
    _words(
        """add append_array divide elt_divide elt_multiply falling_factorial max min multiply
        rising_factorial subtract"""
    ),
    2,
)

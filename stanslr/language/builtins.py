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

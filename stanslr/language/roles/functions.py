"""What Stan's operators and built-in functions do to their arguments' flows."""

import math
from collections.abc import Callable
from functools import reduce

from stanslr.language.roles import flow
from stanslr.language.roles.flow import Flow

_SIZES = {"rows", "cols", "size", "dims", "num_elements"}
_SELECTIONS = {  # of elements of the first argument
    *("to_vector", "to_row_vector", "to_matrix", "to_array_1d", "to_array_2d", "transpose"),
    *("rep_vector", "rep_row_vector", "rep_matrix", "rep_array", "reverse", "diagonal"),
    *("head", "tail", "segment", "block", "row", "col", "sub_row", "sub_col"),
}
_CONCATENATIONS = {"append_row", "append_col", "append_array"}
_LINEAR = {
    *("sum", "mean", "cumulative_sum", "trace", "minus", "plus", "add", "subtract", "add_diag"),
    *("diag_matrix", "symmetrize_from_lower_tri", "sum_to_zero_constrain"),
    *("to_complex", "get_real", "get_imag", "fft", "inv_fft", "fft2", "inv_fft2"),
}
_LINKS = {
    *("exp", "exp2", "expm1", "log2", "log10", "log1p", "log1m", "inv_logit"),
    *("Phi", "Phi_approx", "inv_Phi", "inv_cloglog", "softmax", "log_softmax", "tanh"),
    *("log_inv_logit", "log1m_inv_logit", "log1p_exp", "log1m_exp"),
    *("sqrt", "cbrt", "inv", "inv_sqrt", "inv_square"),
}
_FOLDED: dict[str, Callable[[float], float]] = {"log": math.log, "sqrt": math.sqrt}  # in priors
_SQUARES = {"square", "dot_self", "rows_dot_self", "columns_dot_self"}
_PRODUCTS = {
    *("*", ".*", "multiply", "elt_multiply", "csr_matrix_times_vector"),
    *("dot_product", "rows_dot_product", "columns_dot_product"),
    *("diag_pre_multiply", "diag_post_multiply"),
}


def _solve(matrix: Flow, right_side: Flow) -> Flow:
    return flow.divide(right_side, matrix)


def _quadratic_form(matrix: Flow, vector: Flow) -> Flow:
    return flow.multiply(matrix, flow.reroute(vector, flow.QUADRATIC))


def _times_log(weight: Flow, argument: Flow) -> Flow:
    return flow.multiply(weight, flow.reroute(argument, flow.LINKED))


_BINARY: dict[str, Callable[[Flow, Flow], Flow]] = {
    **dict.fromkeys(("/", "./", "divide", "elt_divide", "mdivide_right"), flow.divide),
    **dict.fromkeys(("mdivide_right_spd", "mdivide_right_tri_low"), flow.divide),
    **dict.fromkeys(("\\", "mdivide_left", "mdivide_left_spd", "mdivide_left_tri_low"), _solve),
    **dict.fromkeys(("^", ".^", "pow"), flow.power),
    **dict.fromkeys(("quad_form", "quad_form_sym", "quad_form_diag"), _quadratic_form),
    **dict.fromkeys(("lmultiply", "multiply_log"), _times_log),
}


def apply_builtin(name: str, arguments: list[Flow]) -> Flow:
    """The result of an operator or function; nonlinear in every argument if it is not listed."""
    if name in _SIZES or not arguments:
        return flow.CONSTANT
    if name in _FOLDED and (number := arguments[0].literal) is not None and number > 0:
        return Flow(literal=_FOLDED[name](number))
    if name in _PRODUCTS:
        return reduce(flow.multiply, arguments)
    if name in _BINARY and len(arguments) == 2:
        return _BINARY[name](*arguments)
    if name in _SELECTIONS:
        return arguments[0]
    if name in _CONCATENATIONS:
        return flow.join(arguments)
    if name in _LINEAR:
        return flow.add(arguments)
    if name in ("log", "logit"):
        return flow.reroute(arguments[0], flow.UNBOUNDED)
    if name in _LINKS:
        return flow.reroute(arguments[0], flow.LINKED)
    if name in _SQUARES:
        return flow.reroute(arguments[0], flow.QUADRATIC)
    if name == "squared_distance":
        return flow.reroute(flow.add(arguments), flow.QUADRATIC)
    if name == "fma" and len(arguments) == 3:
        return flow.add([flow.multiply(arguments[0], arguments[1]), arguments[2]])
    return flow.opaque(arguments)

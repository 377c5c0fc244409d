// Transforms whose arguments stanli does not check.
functions {
  real stanslr_one_multiplier(real s) {
    if (!(s > 0) || is_inf(s)) reject("the multiplier is ", s, ", but must be positive finite");
    return s;
  }
  vector stanslr_multipliers(vector s) {
    vector[rows(s)] checked;
    for (n in 1:rows(s)) checked[n] = stanslr_one_multiplier(s[n]);
    return checked;
  }

  real stanslr_one_upper(real low, real high) {
    if (!(low < high)) reject("the lower bound is ", low, ", but must be less than ", high);
    return high;
  }
  vector stanslr_uppers(vector low, vector high) {
    vector[rows(high)] checked;
    for (n in 1:rows(high)) checked[n] = stanslr_one_upper(low[n], high[n]);
    return checked;
  }

  real stanslr_offset_multiplier_constrain(real x, real m, real s) {
    return offset_multiplier_constrain(x, m, stanslr_one_multiplier(s));
  }
  vector stanslr_offset_multiplier_constrain(vector x, real m, real s) {
    return offset_multiplier_constrain(x, m, stanslr_one_multiplier(s));
  }
  row_vector stanslr_offset_multiplier_constrain(row_vector x, real m, real s) {
    return offset_multiplier_constrain(x, m, stanslr_one_multiplier(s));
  }
  matrix stanslr_offset_multiplier_constrain(matrix x, real m, real s) {
    return offset_multiplier_constrain(x, m, stanslr_one_multiplier(s));
  }
  array[] real stanslr_offset_multiplier_constrain(array[] real x, real m, real s) {
    return offset_multiplier_constrain(x, m, stanslr_one_multiplier(s));
  }
  vector stanslr_offset_multiplier_constrain(vector x, vector m, vector s) {
    return offset_multiplier_constrain(x, m, stanslr_multipliers(s));
  }

  real stanslr_offset_multiplier_unconstrain(real x, real m, real s) {
    return offset_multiplier_unconstrain(x, m, stanslr_one_multiplier(s));
  }
  vector stanslr_offset_multiplier_unconstrain(vector x, real m, real s) {
    return offset_multiplier_unconstrain(x, m, stanslr_one_multiplier(s));
  }
  row_vector stanslr_offset_multiplier_unconstrain(row_vector x, real m, real s) {
    return offset_multiplier_unconstrain(x, m, stanslr_one_multiplier(s));
  }
  matrix stanslr_offset_multiplier_unconstrain(matrix x, real m, real s) {
    return offset_multiplier_unconstrain(x, m, stanslr_one_multiplier(s));
  }
  array[] real stanslr_offset_multiplier_unconstrain(array[] real x, real m, real s) {
    return offset_multiplier_unconstrain(x, m, stanslr_one_multiplier(s));
  }
  vector stanslr_offset_multiplier_unconstrain(vector x, vector m, vector s) {
    return offset_multiplier_unconstrain(x, m, stanslr_multipliers(s));
  }

  real stanslr_lower_upper_bound_constrain(real x, real a, real b) {
    return lower_upper_bound_constrain(x, a, stanslr_one_upper(a, b));
  }
  vector stanslr_lower_upper_bound_constrain(vector x, real a, real b) {
    return lower_upper_bound_constrain(x, a, stanslr_one_upper(a, b));
  }
  row_vector stanslr_lower_upper_bound_constrain(row_vector x, real a, real b) {
    return lower_upper_bound_constrain(x, a, stanslr_one_upper(a, b));
  }
  matrix stanslr_lower_upper_bound_constrain(matrix x, real a, real b) {
    return lower_upper_bound_constrain(x, a, stanslr_one_upper(a, b));
  }
  array[] real stanslr_lower_upper_bound_constrain(array[] real x, real a, real b) {
    return lower_upper_bound_constrain(x, a, stanslr_one_upper(a, b));
  }
  vector stanslr_lower_upper_bound_constrain(vector x, vector a, vector b) {
    return lower_upper_bound_constrain(x, a, stanslr_uppers(a, b));
  }
}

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
}

#!/usr/bin/env bash
# Checks the R package in a fresh R from conda-forge. Needs micromamba and stanslr on the PATH.
# To use an environment that already has the packages below, set R_PREFIX to its folder.
set -euo pipefail
package=$(cd "$(dirname "$0")" && pwd)
STANSLR_COMMAND=$(command -v stanslr) || { echo "The stanslr command is not on the PATH." >&2; exit 1; }
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

prefix=${R_PREFIX:-$scratch/r}
if [ -z "${R_PREFIX:-}" ]; then
  echo "== Install R"
  # conda-forge's rstan does not load with a later RcppParallel.
  micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge \
    r-brms=2.23 r-rcppparallel=5.1.9 r-bayesplot r-callr r-cmdstanr r-jsonlite r-lintr r-lme4 \
    r-posterior r-processx r-testthat r-withr
fi
mkdir library
export PATH=$prefix/bin:$PATH R_LIBS=$scratch/library CMDSTAN=$prefix/bin/cmdstan
export STANSLR_COMMAND STANSLR_REQUIRE_COMMAND=1 OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
# With no BridgeStan, no program is compiled.
export BRIDGESTAN=$scratch/absent
# With no repository, the check asks none for its index.
echo 'options(repos = character())' > profile.R
export R_PROFILE_USER=$scratch/profile.R _R_CHECK_SYSTEM_CLOCK_=0

echo "== R CMD check"
R CMD build --no-manual "$package"
R CMD check --no-manual --library=library stanslr_*.tar.gz || true
sed -n "/^> test_check/,\$p" stanslr.Rcheck/tests/testthat.Rout*
grep -qx "Status: OK" stanslr.Rcheck/00check.log

echo "== The worked study"
Rscript "$package/study.R" "$package/../docs/study.md"

echo "== lintr"
Rscript -e 'found <- lintr::lint_package(commandArgs(TRUE)); print(found); quit(status = length(found) > 0)' \
  "$package"

# Draws as the stanfit that a brmsfit holds: one chain, with no warm-up and no compiled model.

new_stanfit <- function(draws, method) {
  columns <- colnames(draws)
  count <- nrow(draws)
  last <- columns[!duplicated(variable_of(columns), fromLast = TRUE)]
  dims <- stats::setNames(lapply(last, indices_of), variable_of(last))
  chain <- as.data.frame(draws, optional = TRUE)
  attr(chain, "args") <- list(chain_id = 1)
  sim <- list(
    samples = list(chain), iter = count, thin = 1, warmup = 0, chains = 1, n_save = count,
    warmup2 = 0, permutation = list(seq_len(count)), pars_oi = names(dims), dims_oi = dims,
    fnames_oi = columns, n_flatnames = length(columns)
  )
  settings <- list(method = "stanslr", algorithm = method, iter = count, warmup = 0, thin = 1)
  methods::new(
    "stanfit",
    model_name = "brms", model_pars = names(dims), par_dims = dims, mode = 0L, sim = sim,
    stan_args = list(settings), date = date(), .MISC = new.env(parent = emptyenv())
  )
}

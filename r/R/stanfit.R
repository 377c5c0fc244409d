# Draws as the stanfit that a brmsfit holds, with no warm-up and no compiled model.

# The rows of 'draws' are one chain after another. 'sampler_params' has a data frame a chain.
new_stanfit <- function(draws, verdict = NULL, sampler_params = list(NULL)) {
  columns <- colnames(draws)
  chains <- length(sampler_params)
  count <- nrow(draws) / chains
  last <- columns[!duplicated(variable_of(columns), fromLast = TRUE)]
  dims <- stats::setNames(lapply(last, indices_of), variable_of(last))
  samples <- lapply(seq_len(chains), function(id) {
    rows <- (id - 1) * count + seq_len(count)
    chain <- as.data.frame(draws[rows, , drop = FALSE], optional = TRUE)
    structure(chain, args = list(chain_id = id), sampler_params = sampler_params[[id]])
  })
  sim <- list(
    samples = samples, pars_oi = names(dims), dims_oi = dims, fnames_oi = columns,
    n_flatnames = length(columns)
  )
  fit <- methods::new(
    "stanfit",
    model_name = "brms", model_pars = names(dims), par_dims = dims, mode = 0L, sim = sim,
    date = date(), .MISC = new.env(parent = emptyenv())
  )
  with_layout(fit, chains, count, verdict)
}

as_one_chain <- function(fit, verdict) {
  chains <- fit@sim$samples
  columns <- lapply(seq_along(chains[[1]]), function(i) unlist(lapply(chains, `[[`, i)))
  fit@sim$samples <- list(structure(
    stats::setNames(columns, names(chains[[1]])),
    args = list(chain_id = 1),
    sampler_params = do.call(rbind, lapply(chains, attr, "sampler_params"))
  ))
  with_layout(fit, 1, length(columns[[1]]), verdict)
}

with_layout <- function(fit, chains, count, verdict) {
  layout <- list(
    iter = count, thin = 1, warmup = 0, chains = chains, n_save = rep(count, chains),
    warmup2 = rep(0, chains), permutation = rep(list(seq_len(count)), chains)
  )
  fit@sim[names(layout)] <- layout
  settings <- list(
    method = "stanslr", algorithm = verdict$method, iter = count, warmup = 0, thin = 1
  )
  fit@stan_args <- lapply(seq_len(chains), function(id) c(settings, chain_id = id))
  fit@stan_args[[1]]$verdict <- verdict
  fit
}

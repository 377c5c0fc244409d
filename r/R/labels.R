# brms's name for each column and each variable of its program.

brms_labels <- function(model, columns, kept) {
  # Each column holds its own number, so it can be followed through brms's renaming and sorting.
  numbers <- matrix(seq_along(columns), 1, dimnames = list(NULL, columns))
  model$fit <- new_stanfit(numbers)
  renamed <- suppressWarnings(brms::rename_pars(model))$fit@sim
  labels <- renamed$fnames_oi[match(seq_along(columns), unlist(renamed$samples[[1]]))]
  labels <- stats::setNames(ifelse(is.na(labels), columns, labels), columns)
  # What brms hides is named after the column that it shows in its place.
  hidden <- setdiff(columns, kept)
  shown <- shown_for(hidden, kept)
  hidden <- hidden[!is.na(shown)]
  shown <- labels[shown[!is.na(shown)]]
  wholes <- whole_labels(replace(labels, hidden, shown), unique(variable_of(hidden)), hidden)
  labels[hidden] <- sprintf("%s (as %s)", shown, hidden)
  labels <- c(labels, wholes)
  labels[labels != names(labels)]
}

# For standardized effects, the effects; for correlation matrices and factors, the correlations.
shown_for <- function(hidden, kept) {
  shown <- rep(NA_character_, length(hidden))
  for (variable in unique(variable_of(hidden))) {
    own <- variable_of(hidden) == variable
    index <- do.call(rbind, lapply(hidden[own], indices_of))
    term <- sub("^[^_]*_", "", variable)
    if (grepl("^[zr]_[0-9]+$", variable) && ncol(index) == 2) {
      if (startsWith(variable, "r")) index <- index[, 2:1, drop = FALSE]
      effects <- unique(variable_of(kept[startsWith(kept, paste0("r_", term, "_"))]))
      effect <- effects[match(index[, 1], sub(".*_", "", effects))]
      shown[own] <- sprintf("%s[%d]", effect, index[, 2])
    } else if (grepl("^(L|Cor)_[0-9]+$|^(Lres|Res)cor$", variable) && ncol(index) == 2) {
      correlations <- if (grepl("_", variable)) paste0("cor_", term) else "rescor"
      row <- pmax(index[, 1], index[, 2])
      place <- choose(row - 1, 2) + pmin(index[, 1], index[, 2], row - 1)
      shown[own] <- sprintf("%s[%d]", correlations, place)
    } else {
      shown[own] <- sub("^z", "", hidden[own])
    }
  }
  replace(shown, !shown %in% kept, NA)
}

# A container is named by its elements if they have few names, and else by the first and last.
whole_labels <- function(labels, stand_ins, hidden) {
  variables <- variable_of(names(labels))
  is_element <- variables != names(labels) & (!variables %in% stand_ins | names(labels) %in% hidden)
  vapply(split(variable_of(labels[is_element]), variables[is_element]), function(parts) {
    parts <- unique(parts)
    if (length(parts) > 3) paste0("{", parts[1], ", ..., ", rev(parts)[1], "}") else toString(parts)
  }, "")
}

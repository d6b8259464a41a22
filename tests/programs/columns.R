# Columns of 4 MB each, as many as the argument says.
count <- as.integer(commandArgs(trailingOnly = TRUE))
columns <- lapply(seq_len(count), function(k) rep(k + 0.5, 500000))
print(sum(vapply(columns, sum, 0)))

# Usage: peer.R FOLDER EXPRESSION REPEATS. Prints two versions, the median seconds, and the value.
library(survival)
args <- commandArgs(TRUE)
files <- list.files(args[1], full.names = TRUE)
read <- function(f) if (endsWith(f, ".txt")) readLines(f) else readBin(f, "double", file.size(f) / 8)
d <- as.data.frame(setNames(lapply(files, read), sub("\\..*", "", basename(files))))
job <- parse(text = args[2])
seconds <- numeric(as.integer(args[3]))
for (i in seq_along(seconds)) {
  start <- Sys.time()
  value <- eval(job)
  seconds[i] <- as.numeric(Sys.time() - start, units = "secs")
}
cat(format(getRversion()), format(packageVersion("survival")), "")
cat(sprintf("%.17g", c(median(seconds), value)), "\n")

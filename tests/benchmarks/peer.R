# Usage: peer.R FOLDER EXPRESSION REPEATS PATIENCE.
# Prints two versions, the median seconds, and the value.
library(survival)
args <- commandArgs(TRUE)
files <- list.files(args[1], full.names = TRUE)
read <- function(f) if (endsWith(f, ".txt")) readLines(f) else readBin(f, "double", file.size(f) / 8)
d <- as.data.frame(setNames(lapply(files, read), sub("\\..*", "", basename(files))))
job <- parse(text = args[2])
seconds <- numeric()
while (length(seconds) < as.integer(args[3]) && sum(seconds) < as.numeric(args[4])) {
  start <- Sys.time()
  value <- eval(job)
  seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
}
cat(format(getRversion()), format(packageVersion("survival")), "")
cat(sprintf("%.17g", c(median(seconds), value)), "\n")

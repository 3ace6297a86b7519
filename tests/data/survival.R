# Writes survival.json from R's survival package. Usage: Rscript tests/data/survival.R
library(survival)
read <- function(name) read.csv(paste0("smcensored/datasets/", name, ".csv"))
motors <- read("motorettes")
breast <- transform(read("breast_cosmesis"), lower = ifelse(lower == 0, NA, lower))
breast$upper[is.infinite(breast$upper)] <- NA
tobin <- read("tobin")
tight <- survreg.control(rel.tolerance = 1e-13)
out <- list()
keep <- function(name, fit) {
  for (type in c("deviance", "dfbeta")) out[[paste(name, type)]] <<- residuals(fit, type)
  out[[paste(name, "score")]] <<- residuals(fit, "matrix")[, "dg"]
}
for (dist in c("weibull", "lognormal", "loglogistic")) {
  keep(paste("motorettes", dist), survreg(Surv(hours, failed) ~ temp, motors, dist = dist, control = tight))
  keep(paste("breast_cosmesis", dist),
       survreg(Surv(lower, upper, type = "interval2") ~ treatment, breast, dist = dist, control = tight))
}
keep("tobin gaussian",
     survreg(Surv(durable, durable > 0, type = "left") ~ age + quant, tobin, dist = "gaussian", control = tight))

motors$entry <- ifelse(seq_len(40) %% 3 == 0 & motors$hours > 408, 408, 0)
km <- summary(survfit(Surv(entry, hours, failed) ~ 1, motors, conf.type = "log-log"))
for (field in c("time", "n.risk", "surv", "std.err", "lower", "upper")) out[[paste("km", field)]] <- km[[field]]
npmle <- survfit(Surv(lower, upper, type = "interval2") ~ 1, breast)
out[["turnbull time"]] <- npmle$time
out[["turnbull surv"]] <- npmle$surv

lines <- sapply(out, function(x) paste(sprintf("%.9g", x), collapse = ", "))
writeLines(c("{", paste0('"', names(out), '": [', lines, "]", c(rep(",", length(out) - 1), "")), "}"),
           "tests/data/survival.json")

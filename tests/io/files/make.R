# Writes the files beside this one, of made-up data, which no Python library writes as R does. Run it in this folder.
library(haven)
set.seed(1)
visits <- c("Start", "Middle", "End")
trial <- expand.grid(visit = factor(visits, visits), id = 1:30, KEEP.OUT.ATTRS = FALSE)
trial$arm <- factor(ifelse(trial$id %% 2 == 0, "usual", "new"), c("usual", "new"))
trial$dose <- factor(c(10, 5, 20)[trial$id %% 3 + 1])
trial$y <- replace(round(rnorm(90), 2), 5, NA)
trial$state <- factor(sample(c("well", "ill"), 90, TRUE), c("well", "ill"))
trial$day <- as.Date("2020-03-01") + 0:89
trial$site <- c("Do\u00f1a Ana", "Taos")[(trial$id > 12) + 1]
write.csv(trial, "trial.csv", row.names = FALSE, na = "")
write.table(`rownames<-`(trial, paste0("r", 1:90)), "trial.txt")
write_sas(transform(trial, visit = paste(visit), arm = paste(arm), dose = as.numeric(paste(dose)), state = paste(state)),
          "trial.sas7bdat")
system("gzip -9nf trial.sas7bdat")
saveRDS(trial, "trial.rds")

odd <- data.frame(row.names = c("a", "b"), stamp = as.POSIXct(c("2020-03-01", NA), tz = "Asia/Tokyo"), flag = c(TRUE, NA))
odd$sex <- labelled_spss(c(2, 9), c(Male = 1, Female = 2, Refused = 9), na_values = 9)
odd$several <- list(1:2, "x")
odd$wait <- as.difftime(c(1.5, 2), units = "weeks")
twice <- function(x) 2 * x
save(trial, odd, twice, file = "trial.RData", compress = "xz")

"""Tables of S(q) and c(q) from files, arrays and data frames."""

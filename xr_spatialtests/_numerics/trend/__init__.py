"""One coefficient of the mean of each of many series, such as its slope, under serial noise."""

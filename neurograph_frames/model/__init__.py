"""The linear model of a cohort: what is asked, its contrasts, and least squares."""

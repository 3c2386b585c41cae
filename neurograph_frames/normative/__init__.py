"""One person against a cohort of controls."""

"""Reading and measuring a cohort's maps: in one mask, by region, chunk by chunk."""

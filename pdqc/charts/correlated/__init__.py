"""Charts of subgroups whose observations are serially correlated (Alt, 1977, chapter II)."""

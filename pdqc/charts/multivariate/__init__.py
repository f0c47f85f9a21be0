"""Charts of several variables whose observations are independent in time."""

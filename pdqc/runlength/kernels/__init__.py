"""Array functions behind the run lengths. They check nothing and know no pandas."""

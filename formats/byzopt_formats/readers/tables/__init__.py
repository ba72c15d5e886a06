"""The steps from the cells of a file to the columns of a table."""

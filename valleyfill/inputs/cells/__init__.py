"""The numbers and times in a table's cells, however they are spelled."""

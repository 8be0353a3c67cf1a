"""Any file of tables or arrays, as named columns with units."""

"""Numbers from users' tables, workbooks, and NumPy and MATLAB files. Nothing here runs code."""

"""Python runs this first in each process that a test starts, as conftest.py puts it on the path.

Importing SciPy, Numba or torch makes a million objects that live to the end. The garbage collector
would walk them again and again, and once more at exit, for a third of a short process's time.
"""

import atexit
import gc

gc.set_threshold(100_000)
atexit.register(gc.freeze)

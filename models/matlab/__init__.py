"""An interpreter for the MATLAB of Dynare projects. It computes and reads data files, and does nothing else.

What it cannot follow is no error in itself: whatever the statement might have set becomes `Unknown`, and the
error comes only if such a value is needed.
"""

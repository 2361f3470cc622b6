"""What every layer needs: checks of input, labels, pools, progress bars and reprs.

It may import `_kernels`.
"""

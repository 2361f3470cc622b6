"""What the accounts show: intervals, the promise, warnings, the verdict and the capacity."""

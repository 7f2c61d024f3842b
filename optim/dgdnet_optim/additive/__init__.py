"""Newton's totals as fixed-point integers that merge by addition alone, which is what a mask can hide."""

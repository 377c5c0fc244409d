"""q as an invertible map from standard normal noise, built from levels that regression fits.

Arrays in this folder hold one coordinate a row and one point a column.
"""

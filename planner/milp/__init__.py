"""Branch and cut for mixed-integer network design, on arrays and with OR-Tools.

A *design* is the values of the integers. A *lane* is a flow variable that can be priced in. Its
*gate* is the set of 0-1 variables of which one must be 1 for it to carry anything, and a *link* is
the variable upper bound cut that says so. A *count* is an added integer that sums other integers.
"""

"""The functions that write to the warehouse's tables and read from them."""

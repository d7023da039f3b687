"""The declarations of the warehouse's tables and views, with their documentation."""

"""Write the files that users ask for, without ever overwriting a user's own work."""

"""Users' files and downloads opened and read, and the words for what is wrong with them."""

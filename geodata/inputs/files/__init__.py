"""Input files, local or downloaded, packed or plain, opened as tables or as map layers."""

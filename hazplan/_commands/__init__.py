"""The commands, each declared once: its public function, its flags and its printing."""

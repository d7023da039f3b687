"""Roads, people and sites in; each pair's first route and its less exposed ones out."""

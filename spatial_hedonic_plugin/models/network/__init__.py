"""The hierarchical transport network model (Murakami & Seya 2022)."""

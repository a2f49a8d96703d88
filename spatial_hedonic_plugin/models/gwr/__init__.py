"""Geographically weighted regression, with a local spatial lag and regimes (Páez, Uchida & Miyamoto)."""

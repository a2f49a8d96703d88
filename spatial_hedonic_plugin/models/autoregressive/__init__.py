"""Tests for spatial dependence, and the global lag and error models (Karato 2007; Páez, Uchida & Miyamoto)."""

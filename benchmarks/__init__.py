"""Long studies. `make bench` runs them all; `make bench ONLY="paper speed"` runs some."""

"""Sentences, figures and pictures, all made from the findings of a fault."""

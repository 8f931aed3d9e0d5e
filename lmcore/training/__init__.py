"""Estimate interpolated modified Kneser-Ney models from text, in bounded memory."""

"""Structured coupons, described by parts that combine."""

"""The Fong-Vasicek model: a Vasicek rate with a stochastic variance."""

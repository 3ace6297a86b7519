"""The log-likelihood of a problem, and its derivatives. Private; arrays in, arrays out.

Read ``problem`` (what is given), ``protocols`` (what the rest of the package may ask), and
``independent`` (the likelihood of independent rows). ``grouped`` integrates a random effect.
``build`` alone chooses a likelihood.
"""

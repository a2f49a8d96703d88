"""Geographically weighted regression (GWR), with a local spatial lag and regimes (Páez, Uchida & Miyamoto).

At a place i, the model is

    y = rho_i Wy + X b_i + Z a + e,   fitted with the kernel weights K_i = diag(k(d_ij / h_i)).

Without the lag and the global terms Z, b_i = (X'K_i X)⁻¹ X'K_i y. Equation numbers are the paper's; its K_i'K_i is K_i
here. A site is the position of a row of the sample. A place is any point at which a regression is fitted.

The shapes of arrays are written with these letters:

    n  rows (sites)            k  local terms, X       r  responses: Z, then Wy if there is a lag, then y
    b  places in a batch       g  global terms, Z      R  regimes
    s  sites near a block      H  bandwidths that are tried together

`model.py` runs the steps: `prepare`, `bandwidth_search` (by the AICc or CV of `bandwidth_fit`), `final_fit`, and the
estimates of `surface`. Mixed GWR is in `global_terms`, and the local rho in `local_lag`.
"""

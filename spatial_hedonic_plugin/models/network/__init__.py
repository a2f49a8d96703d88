"""The hierarchical transport network model (Murakami & Seya 2022, eq. 9).

    y = X β + s + Σ_m w_m (b_m + n_m + n*_m) + ε,    w_m = exp(-d / (R_m A))

For the network m, d is the distance to the nearest station, A that station's scale, R_m the range and w_m the spillover
weight. A station's effect is the network's mean b_m, plus network dependence n_m (Moran eigenvectors of the travel
times), plus the station's heterogeneity n*_m (independent between stations). s is the spatial effect.

    catchment    spillover weights, and their cross-products at any range
    sparsity     where the stations' columns and their cross-products are not zero
    design       the mixed model's cross-products, and their derivatives in the ranges
    candidates   one model for each subset of the networks, and the search for its ranges
    correlated   the same with correlated, heavy-tailed ε; see `models.residuals`
    estimate     the REML fit at those ranges, with standard errors
    choice       the test that keeps or drops a network
    effects      the effect of each station, and at any place
    placebo      the comparison with made-up systems
    fitting      those steps in order; `result` gives their outcome
    published    independent or correlated ε, and the comparison of the two
    model        the exported function
    years        one fit for each year, with smoothed ranges
"""

# Makes weights_answers.json. From the project's root: Rscript tests/data/make/weights.R
suppressMessages(library(spdep))
set.seed(1)
n <- 60
xy <- round(matrix(runif(2 * n, 0, 1000), n), 2)
value <- round(exp(xy[, 1] / 500 + rnorm(n, sd = 0.4)), 3)
json <- function(x) paste0("[", paste(ifelse(is.finite(x), sprintf("%.12g", x), "null"), collapse = ","), "]")
lists <- function(nb) paste0("[", paste(sapply(nb, function(x) json(x[x > 0] - 1)), collapse = ","), "]")
object <- function(x) paste0("{", paste0('"', names(x), '":', x, collapse = ",\n"), "}")
case <- function(nb, style = "W", glist = NULL) {
  w <- nb2listw(nb, glist, style, zero.policy = TRUE)
  test <- moran.test(value, w, zero.policy = TRUE, adjust.n = FALSE, alternative = "two.sided")
  local <- localmoran(value, w, zero.policy = TRUE)
  object(c(neighbours = lists(nb), components = n.comp.nb(nb)$nc,
           global = json(c(test$estimate, test$statistic, test$p.value)),
           local_i = json(local[, 1]), local_z = json(local[, 4]), local_p = json(local[, 5])))
}
nearest <- knn2nb(knearneigh(xy, 5))
wide <- dnearneigh(xy, 0, 250)
smallest <- max(unlist(nbdists(knn2nb(knearneigh(xy, 1)), xy)))
cells <- sf::st_make_grid(sf::st_bbox(c(xmin = 0, ymin = 0, xmax = 400, ymax = 300)), n = c(4, 3))
gal <- tempfile()
write.nb.gal(dnearneigh(xy, 0, 100), gal)
writeLines(object(c(
  x = json(xy[, 1]), y = json(xy[, 2]), value = json(value), smallest = sprintf("%.12g", smallest),
  nearest = case(nearest), binary = case(nearest, "B"), islands = case(dnearneigh(xy, 0, 100)),
  automatic = case(dnearneigh(xy, 0, smallest + 1e-9)), voronoi = case(tri2nb(xy)),
  inverse = case(wide, glist = lapply(nbdists(wide, xy), function(d) 1 / d)),
  queen = lists(poly2nb(cells)), rook = lists(poly2nb(cells, queen = FALSE)),
  gal = paste0('"', paste(readLines(gal), collapse = "\\n"), '"')
)), "tests/data/weights_answers.json")

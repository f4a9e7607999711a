# Arguments of sback(), gam() and bam(), and what stands for them here.

peer_arguments <- c(
  kbin = "no binning grid is needed",
  bw.grid = "the search lays its own grid; give `h` to fix bandwidths",
  c.bw.factor = "rescale bandwidths with update(fit, h = factor * fit$h)",
  method = "`h` names the rule for smoothness: \"aicc\", \"cv\" or \"testing\"",
  select = "terms are not shrunk away; summary() tests each of them",
  gamma = "for a smoother fit, use update(fit, h = 1.5 * fit$h)",
  sp = "the bandwidth `h` sets the smoothness",
  knots = "there are no knots; the bandwidth `h` sets the smoothness",
  optimizer = "see ssb_control()",
  drop.unused.levels = "unused levels are always dropped",
  discrete = "the rows are always compressed"
)

# Applies the peers' arguments in `extra` to `settings`.
honour_peers <- function(extra, settings, h_given) {
  given <- names(extra) %||% character(length(extra))
  unknown <- setdiff(given, c(names(peer_arguments), "KfoldCV", "nthreads"))
  if (length(unknown) > 0) {
    abort("ssb_fit() has no argument `", unknown[1], "`.")
  }
  if ("KfoldCV" %in% given) {
    settings$control$folds <- check_whole(extra$KfoldCV, "KfoldCV", 2, 100)
    if (!h_given) settings$h <- "cv"
  }
  if ("nthreads" %in% given) {
    settings$control$threads <- thread_count(extra$nthreads[1])
  }
  for (name in intersect(given, names(peer_arguments))) {
    inform("Ignoring `", name, "`: ", peer_arguments[[name]], ".")
  }
  settings
}

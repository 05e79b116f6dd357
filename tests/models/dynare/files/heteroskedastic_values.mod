// A given size stands in place of one that is estimated.
@#include "common.inc"
shocks; var e = 0.25; var u = 0.09; var v = 0.04; end;
estimated_params; rho, beta_pdf, 0.6, 0.1; stderr e, inv_gamma_pdf, 0.4, 1; end;
heteroskedastic_shocks; var e; periods 8:15; values 1.5; end;
estimation(datafile=observed, mode_compute=0, mh_replic=0, plot_priors=0, nograph, smoother, consider_all_endogenous, heteroskedastic_filter);

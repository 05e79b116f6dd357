// Shocks of other sizes in given periods, in a sample that starts late.
@#include "common.inc"
shocks; var e = 0.25; var u = 0.09; var v = 0.04; end;
estimated_params; rho, beta_pdf, 0.6, 0.1; stderr e, inv_gamma_pdf, 0.4, 1; end;
heteroskedastic_shocks;
  var e; periods 3:6, 20; scales 2, 0.5;
  var u; periods 10:12 30; values 0.9 (0.1 + 0.1);
end;
estimation(datafile=observed, mode_compute=0, mh_replic=0, plot_priors=0, nograph, smoother, consider_all_endogenous, heteroskedastic_filter, first_obs=3);
